import numpy as np
import pytest
from scipy.optimize import least_squares

from strategist.fit.motor import fit_motor
from strategist.model import physics
from strategist.model.car import MotorLoss
from tests.strategist.fit.samples import write_csv

GEARING = ("--gear-ratio", 6, "--wheel-radius", 0.3)
RPM = np.arange(1000.0, 13_000, 1000)
TORQUE = np.arange(40.0, 440, 40)


def grid(rpm=RPM, torque=TORQUE):
    """Motor speed and torque, and road speed and force."""
    rpm, torque = (x.ravel() for x in np.meshgrid(rpm, torque))
    return rpm, torque, rpm * np.pi / 30 / 20, torque * 20


def quadratic(speed, force):
    return 700 + 1.1 * speed**2 + 1.5e-4 * force**2


def efficiency_pct(speed, force):
    power, loss = speed * force, quadratic(speed, force)
    return 100 * np.where(power > 0, power / (power + loss), (power + loss) / power)


def assert_is_the_quadratic(car, motors=1):
    speed, force = np.meshgrid([5, 30, 60], [-6000, 0, 3000, 8000])
    fitted = physics.motor_loss(car.motor, speed, motors * force)
    np.testing.assert_allclose(fitted, motors * quadratic(speed, force), rtol=2e-3)


def test_all_six_terms_are_recovered_from_a_loss_map(fit, tmp_path):
    rpm, torque, speed, force = grid(torque=np.append(-TORQUE, TORQUE))
    loss = quadratic(speed, force) + 12 * speed + 0.1 * force + 0.004 * speed * force
    columns = {"Speed (rpm)": rpm, "Torque (Nm)": torque, "Loss (kW)": loss / 1e3}
    car, report = fit("motor", write_csv(tmp_path / "map.csv", columns), *GEARING)
    expected = [700, 1.1, 1.5e-4, 12, 0.1, 0.004]
    np.testing.assert_allclose(list(car.motor.loss.model_dump().values()), expected, rtol=1e-3)
    assert report["fits"][0]["errors"]["rmse_w"] < 1


@pytest.mark.parametrize("divisor", [1, 100])
def test_efficiency_gives_the_same_loss_driving_and_braking(fit, tmp_path, divisor):
    rpm, torque, speed, force = grid(torque=np.append(-TORQUE, TORQUE))
    columns = {"rpm": rpm, "torque": torque, "efficiency": efficiency_pct(speed, force) / divisor}
    assert_is_the_quadratic(fit("motor", write_csv(tmp_path / "map.csv", columns), *GEARING)[0])


@pytest.mark.parametrize("corner", ["", "Nm\\rpm", "0"])
@pytest.mark.parametrize("turned", [False, True])
def test_a_data_sheet_grid_is_read_either_way_round(fit, tmp_path, corner, turned):
    _, _, speed, force = grid()
    cells = np.where(speed * force < 300e3, efficiency_pct(speed, force).astype(str), "")
    rows = np.column_stack([TORQUE, cells.reshape(len(TORQUE), -1)])
    rows = np.vstack([[corner, *RPM], rows])
    path = tmp_path / "grid.csv"
    path.write_text("\n".join(",".join(row) for row in (rows.T if turned else rows)))
    assert_is_the_quadratic(fit("motor", path, *GEARING, "--motors", 4)[0], motors=4)


def test_a_map_at_the_road_needs_no_gearing_and_one_in_rpm_does(fit, refusal, tmp_path):
    rpm, torque, speed, force = grid()
    loss = quadratic(speed, force)
    path = write_csv(tmp_path / "a.csv", {"speed_mps": speed, "force_n": force, "loss_w": loss})
    assert_is_the_quadratic(fit("motor", path)[0])
    path = write_csv(tmp_path / "b.csv", {"rpm": rpm, "torque": torque, "loss_w": loss})
    assert "--gear-ratio" in refusal("motor", path)


@pytest.mark.parametrize("seed", range(8))
def test_the_fit_is_the_best_convex_one_and_still_valid_when_rounded(seed):
    _, _, speed, force = grid(torque=np.append(-TORQUE, TORQUE))
    a, b, c, d = np.random.default_rng(seed).uniform(0, 2, 4)
    loss = 30 * a * speed**1.3 + 0.02 * b * abs(force) ** 1.4 + 0.02 * c * abs(speed * force)
    loss += 1e-5 * d * speed * (force + 3000) ** 2
    y = np.column_stack([np.ones_like(speed), speed, force])

    def misses(matrix):
        return (np.einsum("ni,ij,nj->n", y, matrix, y) - loss) / speed

    def gram(x):
        factor = x.reshape(3, 3) * [[30], [1], [0.01]]
        return factor @ factor.T

    best = least_squares(lambda x: misses(gram(x)), np.eye(3).ravel() + 0.1).fun
    matrix = MotorLoss(**fit_motor(np.column_stack([speed, force, loss])).values).matrix
    assert np.linalg.norm(misses(matrix)) == pytest.approx(np.linalg.norm(best), rel=2e-3)


def test_a_map_with_copper_iron_and_windage_losses_is_fitted_as_well_as_the_papers(fit, tmp_path):
    rpm, torque, speed, force = grid(torque=np.append(-TORQUE, TORQUE))
    # Above its base speed the motor needs current to weaken the field.
    copper = 0.075 * (torque**2 * (1 + (torque / 900) ** 2) + np.maximum(0, rpm / 30 - 230) ** 2)
    loss = copper + 0.003 * rpm**1.5 * (1 + abs(torque) / 800) + 4e-10 * rpm**3
    columns = {
        "rpm": rpm,
        "torque_nm": torque,
        "loss_w": np.where(abs(speed * force) < 3e5, loss, np.nan),
    }
    _, report = fit("motor", write_csv(tmp_path / "map.csv", columns), *GEARING)
    print(report["toml"])
    assert report["fits"][0]["errors"]["nrmse_pct"] < 1.49


def test_one_speed_cannot_identify_the_speed_terms(fit, tmp_path):
    _, _, speed, force = grid(rpm=[6000.0])
    columns = {"speed_mps": speed, "force_n": force, "loss_w": quadratic(speed, force)}
    car, report = fit("motor", write_csv(tmp_path / "map.csv", columns))
    assert {"speed2_w_per_mps2", "speed_w_per_mps"} <= set(report["fits"][0]["unidentified"])
    assert car.motor.loss.force2_w_per_n2 == pytest.approx(1.5e-4, rel=1e-3)


def test_one_torque_is_refused(refusal, tmp_path):
    _, _, speed, force = grid(torque=[200.0])
    columns = {"speed_mps": speed, "force_n": force, "loss_w": quadratic(speed, force)}
    assert "one torque" in refusal("motor", write_csv(tmp_path / "map.csv", columns))


def test_losses_in_the_wrong_unit_are_refused(refusal, tmp_path):
    _, _, speed, force = grid()
    columns = {"speed_mps": speed, "force_n": force, "loss_kw": quadratic(speed, force)}
    assert "units" in refusal("motor", write_csv(tmp_path / "map.csv", columns))
