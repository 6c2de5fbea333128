"""A column of every dtype that pandas, polars and Arrow offer, with random values and gaps."""

import datetime as dt
import decimal
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

ROWS = 12
WORDS = ["red", "two words", "Łódź", 'a "b", c']


def _values(rng):
    """Python values of each kind, in which `None` is a gap."""
    whole = rng.integers(10, 60, ROWS).tolist()
    days = [dt.datetime(1950, 1, 1) + dt.timedelta(days=int(n)) for n in rng.integers(30_000, size=ROWS)]
    seconds = [dt.timedelta(seconds=int(n)) for n in rng.integers(1, 300_000, ROWS)]
    words = [WORDS[n % len(WORDS)] for n in whole]
    kinds = {
        "whole": whole,
        "huge": [2**62 + n for n in whole],
        "eighths": [n + 0.125 * (1 + n % 3) if place else 2.5 for place, n in enumerate(whole)],
        "truth": [n % 2 == 0 for n in whole],
        "words": words,
        "days": [one.date() for one in days],
        "moments": [day + span for day, span in zip(days, seconds, strict=True)],
        "micro": [day + dt.timedelta(microseconds=n) for day, n in zip(days, whole, strict=True)],
        "ancient": [day.date().replace(year=900 + n, day=1) for day, n in zip(days, whole, strict=True)],
        "spans": [span * (-1) ** n for span, n in zip(seconds, whole, strict=True)],
        "clock": [(dt.datetime.min + span).time() for span in seconds],
        "decimal": [decimal.Decimal(n) / 4 + decimal.Decimal("0.01") for n in whole],
        "bytes": [bytes([n, 255]) for n in whole],
        "lists": [[n, n + 1] for n in whole],
        "records": [{"a": n, "b": word} for n, word in zip(whole, words, strict=True)],
        "nothing": [None] * ROWS,
    }
    gaps = set(rng.choice(np.arange(1, ROWS), rng.integers(3), replace=False))
    return kinds, {kind: [None if k in gaps else v for k, v in enumerate(one)] for kind, one in kinds.items()}


def of_arrow(rng):
    _, v = _values(rng)
    typed = [(getattr(pa, f"{sign}int{bits}")(), "whole") for sign in ("", "u") for bits in (8, 16, 32, 64)]
    typed += [
        (pa.int64(), "huge"),
        (pa.float32(), "eighths"),
        (pa.float64(), "eighths"),
        (pa.bool_(), "truth"),
    ]
    typed += [
        (pa.string(), "words"),
        (pa.large_string(), "words"),
        (pa.date32(), "days"),
        (pa.date64(), "days"),
    ]
    typed += [
        (pa.timestamp(unit, zone), "moments")
        for unit in ("s", "ms", "us", "ns")
        for zone in (None, "Asia/Tokyo")
    ]
    typed += [(pa.timestamp("us"), "micro"), (pa.date32(), "ancient"), (pa.time32("s"), "clock")]
    typed += [(pa.time64("us"), "clock"), *((pa.duration(unit), "spans") for unit in ("s", "ms", "us", "ns"))]
    typed += [(pa.decimal128(9, 2), "decimal"), (pa.decimal256(50, 2), "decimal"), (pa.null(), "nothing")]
    typed += [(kind, "bytes") for kind in (pa.binary(), pa.large_binary(), pa.binary(2))]
    typed += [
        (kind, "lists") for kind in (pa.list_(pa.int64()), pa.large_list(pa.int8()), pa.list_(pa.int32(), 2))
    ]
    typed += [(pa.struct({"a": pa.int64(), "b": pa.string()}), "records")]
    found = {f"{kind} of {values}": pa.array(v[values], kind) for kind, values in typed}
    found["float16"] = pa.array(np.array(v["eighths"], dtype=float).astype(np.float16), from_pandas=True)
    found["map"] = pa.array(
        [one and [("a", one["a"])] for one in v["records"]], pa.map_(pa.string(), pa.int64())
    )
    found["interval"] = pa.array([n and (n, 2, 3) for n in v["whole"]], pa.month_day_nano_interval())
    for values in ("words", "whole", "days"):
        found[f"dictionary of {values}"] = pa.array(v[values]).dictionary_encode()
    # Later versions have these too.
    if hasattr(pa, "uuid"):
        found["string_view"] = pa.array(v["words"], pa.string_view())
        found["uuid"] = pa.array([n and uuid.UUID(int=n).bytes for n in v["whole"]], pa.uuid())
        found["list_view"] = pa.array(v["lists"], pa.list_view(pa.int64()))
        found["runs"] = pa.compute.run_end_encode(pa.array(v["whole"]))
    found["union"] = pa.UnionArray.from_sparse(
        pa.array(np.arange(ROWS) % 2, pa.int8()), [pa.array(v["whole"]), pa.array(v["words"])]
    )
    return found


def of_polars(rng):
    _, v = _values(rng)
    typed = [(getattr(pl, f"{sign}Int{bits}"), "whole") for sign in ("", "U") for bits in (8, 16, 32, 64)]
    typed += [(pl.Int64, "huge"), (pl.Float32, "eighths"), (pl.Float64, "eighths"), (pl.Boolean, "truth")]
    typed += [
        (pl.String, "words"),
        (pl.Categorical, "words"),
        (pl.Enum(WORDS[::-1]), "words"),
        (pl.Date, "days"),
    ]
    typed += [
        (pl.Datetime(unit, zone), "moments") for unit in ("ms", "us", "ns") for zone in (None, "Asia/Tokyo")
    ]
    typed += [(pl.Duration(unit), "spans") for unit in ("ms", "us", "ns")]
    typed += [(pl.Date, "ancient"), (pl.Time, "clock"), (pl.Decimal(9, 2), "decimal"), (pl.Binary, "bytes")]
    typed += [(pl.List(pl.Int64), "lists"), (pl.Array(pl.Int64, 2), "lists"), (None, "records")]
    typed += [(pl.Null, "nothing"), (pl.Object, "records")]
    typed += [(getattr(pl, name), "whole") for name in ("Int128", "UInt128", "Float16") if hasattr(pl, name)]
    return {f"{kind} of {values}": pl.Series("v", v[values], kind) for kind, values in typed}


def of_pandas(rng):
    whole, v = _values(rng)
    found = {name: pd.Series(whole["whole"], dtype=name) for name in ("int8", "uint16", "int32", "uint64")}
    typed = [
        (name, "whole") for name in ("Int8", "UInt8", "Int16", "UInt32", "Int64", "UInt64", "Sparse[float]")
    ]
    typed += [
        (name, "eighths") for name in ("float16", "float32", "float64", "Float32", "Float64", "complex128")
    ]
    typed += [
        ("Int64", "huge"),
        ("boolean", "truth"),
        ("string[python]", "words"),
        ("string[pyarrow]", "words"),
    ]
    typed += [(f"datetime64[{unit}]", "moments") for unit in ("s", "ms", "us", "ns")]
    typed += [(f"timedelta64[{unit}]", "spans") for unit in ("s", "ms", "us", "ns")]
    typed += [("datetime64[us]", "micro"), (None, "words"), *((object, kind) for kind in v)]
    typed += [
        ("category", kind) for kind in ("words", "whole", "eighths", "truth", "moments", "days", "spans")
    ]
    found |= {f"{kind} of {values}": pd.Series(v[values], dtype=kind) for kind, values in typed}
    moments, numbers = pd.Series(v["moments"], dtype="datetime64[ns]"), pd.Series(v["eighths"], dtype=float)
    return found | {
        "bool": pd.Series(whole["truth"]),
        "sparse integers": pd.Series(whole["whole"], dtype=pd.SparseDtype(int, whole["whole"][0])),
        "nanoseconds": moments + pd.Timedelta(1, "ns"),
        "zoned": moments.dt.tz_localize("UTC").dt.tz_convert("America/New_York"),
        "offset": moments.dt.tz_localize(dt.timezone(dt.timedelta(hours=5, minutes=30))),
        "periods": moments.dt.to_period("M"),
        "bands": pd.cut(numbers, [0.0, 30.0, 45.0, 100.0]),
        "quantiles": pd.qcut(numbers, 2),
        "bands of dates": pd.cut(moments, 2),
        "categories of periods": moments.dt.to_period("Q").astype("category"),
        "unused categories": pd.Series(pd.Categorical(v["words"], ["other", *WORDS], ordered=True)),
        "mixed categories": pd.Series([1, "a"] * (ROWS // 2), dtype="category"),
        "intervals": pd.Series(pd.arrays.IntervalArray.from_arrays(numbers, numbers + 1, closed="left")),
        "mixed": pd.Series([1, "a"] * (ROWS // 2)),
        "tuples": pd.Series([one and tuple(one) for one in v["lists"]]),
        "sets": pd.Series([one and set(one) for one in v["lists"]]),
        "text with NaN": pd.Series([word or np.nan for word in v["words"]], dtype=object),
        **{
            f"Arrow {name}": pd.Series(pd.arrays.ArrowExtensionArray(one))
            for name, one in of_arrow(rng).items()
        },
    }
