import pytest

from cellbench.runner.simulated_cell import cell_of_type
from cellbench.storage.cell_types import CellType
from estimation.errors import InputError


@pytest.mark.parametrize(
    ("chemistry", "min_v", "max_v", "full_v"),
    [
        ("li-ion", 11.0, 16.8, 4 * 4.19),
        ("NMC", 2.5, 4.2, 4.19),
        ("LiFePO4", 10.0, 14.6, 4 * 3.56),
        ("AGM", 10.5, 14.4, 6 * 2.13),
        ("Ni-MH", 6.0, 9.6, 6 * 1.37),
        ("prototype 7", 3.0, 4.25, 4.19),
    ],
)
def test_the_cell_has_the_types_chemistry_and_cells_in_series(chemistry, min_v, max_v, full_v):
    cell = cell_of_type(CellType("t", chemistry, 2.0, min_v, max_v, 2.0, 1.0), 1.0)
    assert cell.voltage_v(0) == pytest.approx(full_v, rel=0.005)


def test_a_chemistry_like_none_that_is_simulated_is_refused():
    with pytest.raises(InputError, match="no simulated cell of the chemistry 'LTO'"):
        cell_of_type(CellType("t", "titanate", 2.0, 1.7, 2.8, 2.0, 1.0), 1.0)
