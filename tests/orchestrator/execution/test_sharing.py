import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.execution.sharing import Claimant, count_surplus, may_grow


@pytest.mark.parametrize(
    ("held", "free", "claimants", "surplus"),
    [
        (16, 0, [], 0),
        (16, 0, [(0, 16)], 2),  # Two hungry sweeps halve the cluster.
        (16, 0, [(0, 4)], 1),  # A claimant gets no more than it asks for.
        (12, 4, [(0, 4)], 0),  # It has room already.
        (24, 0, [(0, 24), (0, 24)], 4),
        (8, 0, [(4, 8)], 0),  # Giving one up would only swap the two.
        (4, 0, [(0, 1)], 0),  # The last team stays.
    ],
)
def test_teams_of_four_cpus_are_given_up_until_the_shares_are_even(held, free, claimants, surplus):
    assert (
        count_surplus(held, 4, free, [Claimant(*claimant, is_sweep=True) for claimant in claimants])
        == surplus
    )


@given(teams=st.integers(0, 20), size=st.integers(1, 8), other=st.integers(0, 100))
def test_a_team_that_is_asked_for_is_not_surplus_when_it_comes(teams, size, other):
    claimants = [Claimant(other, 1000, is_sweep=False)]
    would_stay = count_surplus((teams + 1) * size, size, 0, claimants) == 0
    assert may_grow(teams * size, size, claimants) == would_stay
