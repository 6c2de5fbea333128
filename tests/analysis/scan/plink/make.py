"""Has PLINK 2 write simulated genotypes in each format, and what it reads from them. Run it from here."""

import subprocess
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

SUBJECTS, MARKERS = 101, 12
rng = np.random.default_rng(1)
ids = [f"s{k}" for k in rng.permutation(SUBJECTS)]
copies = rng.binomial(2, rng.uniform(0.2, 0.8, (MARKERS, 1)), (MARKERS, SUBJECTS))
# The second of each three markers has fractions, and the third has gaps.
dosages = copies.astype(float)
dosages[1::3] = np.abs(copies[1::3] - rng.uniform(0, 0.09, copies[1::3].shape))
dosages[2::3][rng.random(copies[2::3].shape) < 0.1] = np.nan

lines = [
    "##fileformat=VCFv4.2",
    '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
    '##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">',
    "\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *ids]),
]
for k in range(MARKERS):
    calls = [
        "./.:." if np.isnan(dosage) else f"{('0/0', '0/1', '1/1')[count]}:{dosage:.3f}"
        for count, dosage in zip(copies[k], dosages[k], strict=True)
    ]
    site = [("1", "2", "10")[k // 4], str(1000 + k), f"rs{k}", "AC"[k % 2], ("G", "T", "GAT")[k % 3]]
    lines.append("\t".join([*site, ".", ".", ".", "GT:DS", *calls]))
Path("given.vcf").write_text("\n".join(lines) + "\n")

x = rng.normal(size=SUBJECTS)
subjects = pd.DataFrame({"#IID": ids, "x": x, "y": x + 0.4 * copies[0] + rng.normal(size=SUBJECTS)})
subjects.round(3).to_csv("subjects.tsv", sep="\t", index=False)

# Phases on none, some or all calls; under dosages on none, few, many or all; and last a third allele.
lines[4:] = []
lines.insert(1, '##FORMAT=<ID=HDS,Number=.,Type=Float,Description="Dosage by haplotype">')
for k, (phased, fractional) in enumerate([*product((0, 0.5, 1), (0, 0.03, 0.5, 1)), (0.5, 0)]):
    calls = []
    for alleles in rng.integers(2 + (k == 12), size=(SUBJECTS, 2)):
        bar = "|" if rng.random() < phased else "/"
        halves = np.abs(alleles - rng.uniform(0, 0.04, 2))
        dosage = f":{halves.sum():.3f}" + f":{halves[0]:.3f},{halves[1]:.3f}" * (bar == "|" and k % 2)
        calls.append(bar.join(map(str, alleles)) + dosage * (rng.random() < fractional))
    site = ["1", str(1000 + k), f"rs{k}", "A", "G,T" if k == 12 else "G", ".", ".", "."]
    lines.append("\t".join([*site, "GT:DS:HDS" if fractional else "GT", *calls]))
Path("phased.vcf").write_text("\n".join(lines[:-1]) + "\n")
Path("alleles.vcf").write_text("\n".join([*lines[:6], lines[-1]]) + "\n")

for line in [
    "--vcf phased.vcf dosage=HDS --make-pgen --out phased",
    "--pfile phased --export Av --out phased",
    "--vcf alleles.vcf --make-pgen --out alleles",
    "--pfile alleles --export Av --out alleles",
    "--pfile phased --make-pgen erase-phase erase-dosage format=2 --out fixed",
    "--pfile fixed --export Av --out fixed",
    "--vcf given.vcf dosage=DS --make-pgen --out all",
    "--pfile all --make-bed --out all",
    "--pfile all --export bgen-1.2 bits=16 ref-first --out all",
    "--pfile all --export bgen-1.1 ref-first --out older",
    "--pfile all --export bgen-1.3 bits=16 ref-first --out newer",
    *(f"--pfile all --chr {number} --make-pgen vzs --out chr{number}" for number in (1, 2, 10)),
    "--pfile all --export Av --out dosages",
    "--bfile all --export Av --out calls",
    "--pfile all --freq --out all",
    "--pfile all --pheno subjects.tsv --pheno-name y --covar subjects.tsv --covar-name x "
    "--glm hide-covar omit-ref --out all",
]:
    subprocess.run(["plink2", *line.split()], check=True)
for scratch in [*Path().glob("*.log"), *Path().glob("*.vcf")]:
    scratch.unlink()
