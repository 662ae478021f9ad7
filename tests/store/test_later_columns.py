"""A result that a release adds never takes over a user's stored column of the same name."""

import pyarrow as pa

from jaxpv.store.columns import holding, own_columns, under

RESULTS = {"model": ["m"], "measured_i_sc": [9.0], "measured_fill_factor": [0.7]}


def test_a_stored_column_makes_way_for_a_new_result():
    old = pa.table({"efficiency": ["high"], **RESULTS})
    new = pa.table({"input_efficiency": ["low"], **RESULTS}).add_column(2, "efficiency", [[19.5]])
    for schema in (holding(old.schema, new.schema), holding(new.schema, old.schema)):
        both = pa.concat_tables(under(table, schema) for table in (old, new)).to_pydict()
        assert both["input_efficiency"] == ["high", "low"] and both["efficiency"] == [None, 19.5]
        assert "efficiency" in own_columns(schema) and holding(schema, new.schema) == schema
