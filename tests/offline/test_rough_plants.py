"""The simulator's delay, lag and hidden states, and the `pid` baseline, against SciPy."""

import json

import numpy as np
import pytest
import yaml
from command_line import PENDULUM, gp_clf
from scipy import integrate, linalg, optimize

PERIOD = 0.01
# The pendulum's nominal model at its goal, and its weights.
A, B = np.array([[0, 1], [9.81, -0.1]]), np.array([[0], [1.0]])
Q = np.diag([10.0, 1])
P = linalg.solve_continuous_are(A, B, Q, 1)


def simulate(folder, simulation, *options):
    system = yaml.safe_load(PENDULUM.read_text())
    system["simulation"] |= simulation
    (folder / "system.yaml").write_text(json.dumps(system))
    return gp_clf("simulate", folder / "system.yaml", "--controller", "pid", *options)


@pytest.mark.parametrize(("delay", "lag"), [(0.004, 0.0005), (0.02, 0.005), (0.0337, 0.02)])
def test_a_closed_loop_with_delay_lag_saturation_and_backlash(tmp_path, delay, lag):
    plant = {
        "plant": {},
        "states": {"rotor": "theta", "spin": 0},
        "definitions": {
            "twist": "rotor - theta",
            "contact": "2000*(twist - max(min(twist, 0.01), -0.01))",
        },
        "dynamics": {
            "rotor": "spin",
            "spin": "(max(min(torque, 8), -8) - contact - 2*spin)/0.05",
            "omega": "g*sin(theta) + contact",
        },
        "input_delay": delay,
        "input_lag": lag,
        "max_step": 2e-5,
        "duration": 0.5,
    }
    found = simulate(tmp_path, plant, "--integral-rate", 0)

    def rate(_, x, command):
        theta, omega, rotor, spin, torque = x
        contact = 2000 * (rotor - theta - np.clip(rotor - theta, -0.01, 0.01))
        motor = (np.clip(torque, -8, 8) - contact - 2 * spin) / 0.05
        return omega, 9.81 * np.sin(theta) + contact, spin, motor, (command - torque) / lag

    whole, part = divmod(delay, PERIOD)
    x, commands, cost = np.array([0.5, 0, 0.5, 0, 0]), [0.0] * (int(whole) + 1), 0
    for step in range(50):
        commands.append(-P[1] @ x[:2])
        cost += PERIOD * x[:2] @ P @ x[:2]
        for span, command in zip([part, PERIOD - part], commands[step:], strict=False):
            run = integrate.solve_ivp(rate, (0, span), x, args=[command], rtol=1e-10, atol=1e-12)
            x = run.y[:, -1]
    # The kinks in the rates bring the Runge–Kutta method down to second order.
    assert found["final_state"] == pytest.approx(x[:2], abs=1e-5)
    assert found["cost"] == pytest.approx(cost, rel=1e-5)


def lqi_cost(weight, mass, bias, start, delay=2, lag=0.005, seconds=6):
    """∫V dt of the textbook's LQI, which stops integrating while its command is clipped."""
    a, b = np.block([[A, np.zeros((2, 1))], [1, 0, 0]]), np.vstack([B, 0])
    gain = linalg.solve_continuous_are(a, b, linalg.block_diag(Q, weight), 1)[1]
    theta, omega, torque, total, cost = start, 0.0, 0.0, 0.0, 0.0
    commands, h = [0.0] * delay, PERIOD / 10
    for step in range(round(seconds / PERIOD)):
        cost += PERIOD * np.array([theta, omega]) @ P @ [theta, omega]
        wanted = -gain @ [theta, omega, total]
        commands.append(min(max(wanted, -30), 30))
        total += PERIOD * theta * (commands[-1] == wanted)
        for _ in range(10):
            torque += (commands[step] - torque) * (1 - np.exp(-h / lag))
            omega += h * (9.81 * np.sin(theta) + (torque + bias - 0.1 * omega) / mass)
            theta += h * omega
    return cost


def tuned_costs(folder, mass, bias, start):
    """Of the LQI and of `pid`, each with its one integral setting at its best for this plant."""
    plant = {
        "plant": {"m": mass},
        "dynamics": {"omega": f"g*sin(theta) + (torque + {bias} - b*omega)/m"},
        "initial_state": {"theta": start},
        "input_delay": 0.02,
        "input_lag": 0.005,
        "duration": 6,
    }

    def tuned(cost, grid):
        best = np.argmin([cost(value) for value in grid])
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        return optimize.minimize_scalar(cost, bounds=bounds, options={"xatol": 0.05}).fun

    def pid_cost(log):
        return simulate(folder, plant, "--integral-rate", 10**log)["cost"]

    lqi = tuned(lambda log: lqi_cost(10**log, mass, bias, start), np.arange(-2, 8.0))
    pid = tuned(pid_cost, np.arange(-2, 1.6, 0.25))
    default = simulate(folder, plant)["cost"]
    print(f"{mass, bias, start}: LQI {lqi:.4f}, pid {pid:.4f}, default {default:.4f}")
    return lqi, pid


def test_pid_is_as_good_as_an_lqi_that_is_tuned_on_the_same_plants(tmp_path):
    plants = [(1, 0, 0.5), (1, 3, 0), (1, 3, 0.5), (1, -3, 0.5), (1.3, 0, 0.5), (1.3, 3, 0)]
    lqi, pid = np.transpose([tuned_costs(tmp_path, *plant) for plant in [*plants, (1.6, 2, 0.3)]])
    # The LQI integrates the first error too. That pays where the offset pushes the same way.
    assert np.median(pid / lqi) <= 1 and max(pid / lqi) <= 1.25
