"""The examples in each release's manual still run. They are kept as they stood, a file for each page."""

from pathlib import Path

import numpy as np
import pytest
from bed_reader import to_bed

import examples


@pytest.mark.parametrize(
    "page", sorted(Path(__file__).parent.glob("*/*.txt")), ids=lambda page: f"{page.parent.name}-{page.stem}"
)
def test_a_released_pages_examples_run(page, colon, tmp_path):
    colon.to_csv(tmp_path / "colon.csv", index=False)
    genotypes = np.random.default_rng(1).binomial(2, 0.3, (len(colon), 5)).astype("float32")
    to_bed(tmp_path / "genotypes.bed", genotypes, {"iid": colon["id"].astype(str)})
    assert examples.has_examples(page)
    examples.rerun(page, tmp_path)
