"""Bags of only /joint_states and /command, from noisy, late sensors, train with the defaults."""

import pytest
from command_line import PENDULUM, gp_clf

from testbed.logs import bags

SEEDS = range(10)
# In rad/s.
NOISES = [0.02, 0.05]


def train(folder, ticks, speed=None):
    bag = bags.record(folder / "run", bags.messages(ticks, speed), "mcap")
    return gp_clf("train", PENDULUM, bag, "--out", folder / "model")


def warns_of_excitation(trained):
    return any("not excited" in warning for warning in trained["warnings"])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("law", "speed"),
    [(bags.nominal, None), (bags.stiff, None), (bags.nominal, 0.6)],
    ids=["sagging", "upright", "simulation time"],
)
def test_the_model_holds_the_pendulum_upright(tmp_path, law, speed, seed):
    trained = train(tmp_path, bags.run(seed, law, noise=NOISES[seed % 2]), speed)
    theta = gp_clf("simulate", PENDULUM, "--model", tmp_path / "model")["final_state"][0]
    print(f"theta {theta:.4f} delay {trained['input_delay']:.4f} {trained['warnings']}")
    assert abs(theta) < 0.02
    assert not warns_of_excitation(trained)
    assert trained["input_delay"] == pytest.approx(bags.PERIOD, abs=bags.PERIOD / 2)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_model_holds_the_rig_itself_upright(tmp_path, seed):
    def learned(theta, omega):
        (tmp_path / "state.csv").write_text(f"theta,omega\n{theta},{omega}\n")
        files = ["--model", tmp_path / "model", "--states", tmp_path / "state.csv"]
        return gp_clf("step", PENDULUM, *files)["steps"][0]["input"][0]

    noise = NOISES[seed % 2]
    train(tmp_path, bags.run(seed, noise=noise))
    ticks = bags.run(seed + 100, learned, seconds=3.5, noise=noise, dither=0)
    worst = max(abs(tick.true_theta) for tick in ticks if tick.time > 2.5)
    print(f"worst {worst:.4f}")
    assert worst < 0.02


@pytest.mark.parametrize("delay", [0, 3, 6])
def test_another_delay_is_found(tmp_path, delay):
    trained = train(tmp_path, bags.run(0, delay=delay))
    assert trained["input_delay"] == pytest.approx(delay * bags.PERIOD, abs=bags.PERIOD / 2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("seconds", [10, 60])
@pytest.mark.parametrize("law", [bags.nominal, bags.stiff])
def test_feedback_on_noise_does_not_pass_for_excitation(tmp_path, law, seconds, seed):
    ticks = bags.run(seed, law, seconds=seconds, noise=NOISES[seed % 2], dither=0)
    assert warns_of_excitation(train(tmp_path, ticks))
