"""Jobs that run side by side."""

import hhw
from hhw.solver import driver
from hhw.solver.control import Control


def test_jobs_that_give_way_take_each_stage_in_turn_and_an_error_ends_only_its_own():
    stages = []

    def job(name, count):
        for stage in range(count):
            stages.append(f"{name}{stage}")
            yield driver.GIVE_WAY
        if name == "b":
            raise hhw.NumericalError("not finite")
        return name

    results = dict(driver.run_all([job("a", 3), job("b", 1), job("c", 2)], Control()))
    assert stages == ["a0", "b0", "c0", "a1", "c1", "a2"]
    assert (results[0], type(results[1]), results[2]) == ("a", hhw.NumericalError, "c")
