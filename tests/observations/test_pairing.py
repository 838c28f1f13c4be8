"""A row's values stay together, however they are held, cut, shuffled or labelled."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import rebayes_py as rb
from rebayes_py.base.arrays import in_memory
from rebayes_py.base.lazy import partitioned

_rng = np.random.default_rng(0)
TABLE = pd.DataFrame({"row": np.arange(240), "k": _rng.integers(0, 30, 240)})
TABLE["n"] = _rng.choice([2, 40], 240)
TABLE["x"] = _rng.binomial(TABLE.n, _rng.choice([0.2, 0.7], 240))
TABLE["y"], TABLE["twin"] = _rng.normal(TABLE.k % 3), 2 * TABLE.row
QUICK = {"grid": np.linspace(0.05, 0.95, 10), "solver": "newton"}
SHUFFLES = {
    "merge": lambda t: t.merge(dd.from_pandas(TABLE[["row"]], 3), on="row", broadcast=False),
    "shuffle": lambda t: t.shuffle("k"),
    "sort_values": lambda t: t.sort_values("k"),
    "set_index": lambda t: t.set_index("k"),
    "groupby": lambda t: t.groupby(t.row.rename("g")).sum(split_out=3),
    "drop_duplicates": lambda t: t.drop_duplicates("row", split_out=3),
    "filter": lambda t: (s := t.shuffle("k"))[s.n > 2].repartition(npartitions=2),
}


def lazy(step="shuffle"):
    return SHUFFLES[step](dd.from_pandas(TABLE, npartitions=5))


def assert_rows_stay_whole(t):
    half = t.twin / 2
    for row, other in [(t.row, half), (t.row.values, half.to_dask_array()), (t.row, half.values)]:
        columns = {"a": row, "b": other}
        found = in_memory(columns)
        assert len(found["a"]) > 100
        assert_array_equal(found["a"], found["b"])
    for a, b in dask.compute(*partitioned(columns)[0]):
        assert_array_equal(a, b)


@pytest.mark.parametrize("method", ["disk", "tasks"])
@pytest.mark.parametrize("step", SHUFFLES)
def test_rows_stay_whole_after_every_shuffle(step, method):
    with dask.config.set({"dataframe.shuffle.method": method}):
        assert_rows_stay_whole(lazy(step))


@pytest.mark.parametrize(
    "door",
    [
        lambda t: rb.Bmix(t.x, t.n, weights=t.row, **QUICK).loglik,
        lambda t: rb.B2mix(t[["x", "k"]], t[["n", "k"]], grid=[[0.2, 0.9], [0.7, 0.9]]).loglik,
        lambda t: rb.WGVmix(t.y, t.k, t.n, weights=t.k + 1, solver="newton").loglik,
        lambda t: rb.gamma_poisson(t.x, t.n, weights=t.row).loglik,
        lambda t: rb.gamma_frailty(t.x + 1, t.n > 2).loglik,
        lambda t: rb.medde(t.y, weights=t.n, grid=40, shape="concave").pdf(1.0),
    ],
)
def test_every_door_keeps_rows_whole(door):
    with dask.config.set(scheduler="synchronous"):
        assert door(lazy("merge")) == pytest.approx(door(TABLE), rel=1e-5)


def test_results_keep_the_labels_of_their_rows():
    t, fit = lazy(), rb.Bmix(TABLE.x, TABLE.n, **QUICK)
    with pytest.warns(rb.ModelWarning, match="persist"):
        results = fit.posterior(t.x, t.n).to_frame()
    assert_allclose(results.compute().sort_index(), fit.posterior().to_frame())
    t = lazy("merge").persist()
    beside = t.assign(mean=fit.predict(t.x, t.n)).compute().sort_values("row")
    assert_allclose(beside["mean"], fit.predict())
    t = dd.from_pandas(TABLE, npartitions=5)
    t = t[t.row > 100]
    joined = t.join(fit.posterior(t.x, t.n).to_frame()).compute()
    assert_allclose(joined.posterior_mean, fit.predict()[101:])


def test_columns_that_may_not_line_up_are_refused():
    t, plain = lazy(), dd.from_pandas(TABLE, npartitions=5)
    for door in (rb.Pmix, rb.gamma_poisson):
        with pytest.raises(rb.InputError, match="one Dask table"):
            door(t.x, t.n.compute().to_numpy())
        with pytest.raises(rb.InputError, match="another order"):
            door(t.x, plain.n)
    in_order = rb.Bmix(plain.sort_values("row").x, TABLE.n.to_numpy(), **QUICK)
    assert in_order.loglik == pytest.approx(rb.Bmix(TABLE.x, TABLE.n, **QUICK).loglik)


@pytest.mark.parametrize("broadcast", [False, True])
def test_columns_that_dask_reads_in_different_partitions(tmp_path, broadcast):
    dd.from_pandas(TABLE, npartitions=8).to_parquet(tmp_path)
    keys = dd.from_pandas(pd.DataFrame({"k": range(30)}), npartitions=2)
    with dask.config.set({"dataframe.shuffle.method": "tasks"}):
        t = dd.read_parquet(tmp_path).merge(keys, on="k", broadcast=broadcast)
        wide = t.twin / 2 + 0 * (t.x + t.n + t.y + t.row)
        assert_array_equal(*in_memory({"a": t.row, "b": wide}).values())
        with pytest.raises(rb.InputError, match="different Dask shuffles"):
            rb.Pmix(t.row.values, wide.values)


@pytest.mark.parametrize("door", [rb.Pmix, rb.gamma_poisson])
def test_columns_whose_order_cannot_be_known_get_a_warning(tmp_path, door):
    t = lazy("merge")
    for x, n in [(t.x, t.n), (t.x.values, t.n.values)]:
        with pytest.warns(rb.ModelWarning, match="persisted apart"):
            door(x.persist(), n.persist())
    dd.from_pandas(TABLE, npartitions=8).to_parquet(tmp_path)
    keys = dd.from_pandas(pd.DataFrame({"k": range(30)}), npartitions=2)
    t = dd.read_parquet(tmp_path).merge(keys, on="k", broadcast=True)
    for n in (t.compute().n.to_numpy(), t.n.values.persist()):
        with pytest.warns(rb.ModelWarning, match="only x still has a Dask merge"):
            door(t.x, n)


def test_persisted_columns_that_must_line_up_get_no_warning():
    t, plain = lazy("merge").persist(), dd.from_pandas(TABLE, npartitions=5)
    for row, twin in [
        (t.row.values, t.twin.values),
        (t.row, t.twin.compute().to_numpy()),
        (plain.row.persist(), plain.twin.persist()),
        [(da.from_array(TABLE[name].to_numpy(), 50) + 0).persist() for name in ("row", "twin")],
    ]:
        found = in_memory({"row": row, "twin": twin})
        assert_array_equal(2 * found["row"], found["twin"])


def test_a_panel_whose_units_are_the_index():
    t, weights = lazy("set_index"), TABLE.groupby("k").n.sum()
    there = rb.WGVmix(t.y, t.index, weights=weights[::-1], solver="newton")
    here = rb.WGVmix(TABLE.y, TABLE.k, weights=weights.to_numpy(), solver="newton")
    assert there.loglik == pytest.approx(here.loglik)


def test_values_by_unit_follow_their_labels():
    units = pd.Series([8.0, 1, 3], index=["west", "east", "north"])
    panel = {"y": TABLE.y[:18], "id": units.index.repeat(6), "solver": "newton"}
    fit = rb.WGVmix(**panel, weights=[1, 3, 8])
    for labelled in (units, dict(units), dict(units, south=2), dd.from_pandas(units, 2)):
        assert rb.WGVmix(**panel, weights=labelled).loglik == fit.loglik
        assert fit.forecast(labelled).equals(fit.forecast([1, 3, 8]))
    assert rb.WGVmix(**panel, weights=pd.Series([1, 3, 8])).loglik == fit.loglik
    with pytest.raises(rb.InputError, match="no value for unit north"):
        rb.WGVmix(**panel, weights=units.rename({"north": "south"}))


def test_values_by_row_follow_their_labels():
    fit = rb.Pmix(TABLE.x, TABLE.n, **QUICK)
    assert_array_equal(*(fit.predictive([0, 1], exposure=e) for e in (TABLE.n, TABLE.n[::-1])))
    with pytest.raises(rb.InputError, match="only some of the labels"):
        rb.Pmix(TABLE.x[2:], TABLE.n[1:-1])
    with pytest.warns(rb.ModelWarning, match="paired by position"):
        rb.Pmix(TABLE.x[1:], TABLE.n[:-1], solver="newton")
    x, k = pd.DataFrame({"a": [1, 2], "b": [3, 1]}), pd.DataFrame({"b": [9, 8], "a": [4, 5]})
    one, other = (rb.B2mix(x, v, solver="newton").loglik for v in (k, k[["a", "b"]]))
    assert one == other


_HOLDERS = st.tuples(
    st.sampled_from(["int8", "uint16", "int64", "float32", "object"]),
    st.sampled_from(
        [
            lambda v, _: v,
            lambda v, _: v.tolist(),
            lambda v, _: pd.Series(v).convert_dtypes(),
            lambda v, _: pl.Series(v.tolist()),
            lambda v, parts: da.from_array(v, len(v) // parts),
            lambda v, parts: dd.from_pandas(pd.Series(v.tolist(), dtype="Int32"), parts),
        ]
    ),
    st.integers(1, 7),
)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.tuples(_HOLDERS, _HOLDERS, _HOLDERS))
def test_a_fit_is_the_same_for_every_dtype_container_and_partitioning(holders):
    columns = TABLE.x, TABLE.n, TABLE.k
    x, n, k = (
        hold(column.to_numpy(kind), parts)
        for column, (kind, hold, parts) in zip(columns, holders, strict=True)
    )
    found, wanted = (
        rb.Bmix(x, n, weights=k, **QUICK),
        rb.Bmix(*columns[:2], weights=TABLE.k, **QUICK),
    )
    assert found.loglik == pytest.approx(wanted.loglik, abs=1e-9)
    assert_allclose(found.predict(), wanted.predict(), atol=1e-9)
