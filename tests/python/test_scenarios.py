"""Whole stories of learning and of the alarm, on the engine that the node runs, without ROS."""

import itertools
import math
from dataclasses import replace

import gp_clf
import numpy as np
import pytest
import yaml

from testbed.plants import loop, rig, robots
from testbed.plants.rig import FLAWLESS, Flaws, Plant, Vehicle

each_seed = pytest.mark.parametrize("seed", range(3))
KINDS = {
    "format1": ("pendulum", {}),
    "decay": ("pendulum_goals", {"learning": {"target": "decay"}}),
    "dynamics": ("pendulum_goals", {}),
}


def shipped(name="pendulum", **sections):
    """A file of config/. Mappings update their sections; others replace them."""
    file = yaml.safe_load((robots.ROOT / f"config/{name}.yaml").read_text())
    for key, value in sections.items():
        file[key] = file.get(key, {}) | value if isinstance(value, dict) else value
    return gp_clf.System.parse(yaml.safe_dump(file, sort_keys=False), name)


def pendulum(mass=2.0, theta=0.5):
    return Plant(rig.pendulum(mass), [theta, 0])


class Story:
    """A controller on a plant. As when launched, it dithers without a model and in an alarm."""

    def __init__(self, system, plant, seed, dither=5.0, dither_learned=0.0):
        self.system, self.plant, self.model = system, plant, None
        self.dither, self.dither_learned = dither, dither_learned
        self.controller = gp_clf.Controller(system)
        self.controller.seed(seed)
        self.logs, self.alarms = [], []

    def run(self, seconds, reference=None):
        law = loop.law_of(self.controller, reference)

        def watched(t, x):
            alarm = self.controller.alarm
            self.controller.set_dither(self.dither, self.dither if alarm else self.dither_learned)
            self.alarms += [alarm] if alarm else []
            return law(t, x)

        self.logs.append(loop.close_loop(self.plant, watched, self.system.period, seconds))
        return self.logs[-1]

    def train(self, *logs):
        """On these logs, or on all so far."""
        t, x, u = (
            np.concatenate([getattr(log, key) for log in logs or self.logs]) for key in "txu"
        )
        return gp_clf.train(self.system, t=t, x=x, u=u, running=self.model)

    def learn(self, *logs):
        self.swap(self.train(*logs))
        return self.model

    def swap(self, model):
        assert model.accepted, model.warnings
        self.controller.set_model(model)
        self.model, self.alarms = model, []

    def settles(self, after=4.0, held=1.0):
        """The states of `held` seconds, from `after` seconds on."""
        self.run(after)
        return self.run(held).truth

    def miss(self, theta=0.0, **times):
        return np.abs(self.settles(**times)[:, 0] - theta).max()

    def until_alarm(self, words="", within=20):
        for _ in range(10 * within):
            if words in (self.controller.alarm or "") and self.controller.alarm:
                return
            self.run(0.1)
        pytest.fail(f"no alarm with `{words}` in {within} s, but {self.controller.alarm}")

    def push(self, torque):
        self.plant.force = lambda t, x: [torque]
        self.run(0.1)
        self.plant.force = lambda t, x: [0]
        assert np.abs(self.run(0.5).truth[:, 0]).max() > 0.05

    def weigh(self, mass):
        self.plant.model.body_mass[1] = mass


@each_seed
@pytest.mark.parametrize("seconds", [3, 20])
def test_the_papers_pendulum_sags_learns_and_recovers_on_either_side(seed, seconds):
    story = Story(shipped(), pendulum(), seed)
    assert np.abs(story.run(seconds).truth[-100:, 0]).mean() > 0.25
    story.learn()
    assert story.miss() < 0.02
    story.push(40)
    assert story.miss() < 0.02

    # A second retrain drops the push. Either model may win.
    second = story.train()
    if second.accepted:
        story.controller.set_model(second)
    else:
        assert "the new model fails" in second.warnings[-1]
    story.push(-40)
    assert story.miss() < 0.02 and not story.alarms

    for sag in (-0.82, 0.82):
        story.plant = pendulum(theta=sag)
        story.controller.reset()
        assert story.miss() < 0.02


@each_seed
def test_the_two_link_arm_learns_its_payload(seed):
    body = """<body><joint name="shoulder" {0}/>{1}
      <body pos="0.5 0 0"><joint name="elbow" {0}/>{1}</body></body>"""
    body = body.format('axis="0 -1 0" damping="0.1"', robots.point(1, "0.5 0 0"))
    xml = robots.mujoco_model(body, '<motor joint="shoulder"/><motor joint="elbow"/>')
    story = Story(shipped("arm"), Plant(xml, [0, 1, 0, 0]), seed, dither=3)
    assert np.abs(story.run(3).truth[-200:, :2] - 0.5).max(axis=1).mean() > 0.1
    story.learn()
    assert np.abs(story.settles()[:, :2] - 0.5).max() < 0.03 and not story.alarms


@each_seed
def test_the_papers_bicycle_learns(seed):
    plant = replace(robots.bicycle(seed), flaws=FLAWLESS).plant(0)
    story = Story(shipped("bicycle"), plant, seed, dither=3)
    assert story.run(8).truth[:, 2].mean() < 4.7
    story.learn()
    assert np.abs(story.settles(10)[:, 1:] - [0, 5, 0, 0]).max() < 0.15


@each_seed
def test_a_new_mass_raises_the_alarm_and_recent_data_put_it_right(seed):
    story = Story(shipped(parameters={"m": 0.6}), pendulum(1.2), seed, dither=3)
    story.run(3)
    story.learn()
    assert story.miss() < 0.02
    for torque in (25, -25):
        story.push(torque)
        assert story.miss() < 0.02
    assert not story.alarms

    story.weigh(2.4)
    story.push(25)
    story.until_alarm("bounds")
    story.learn(story.run(3.5))
    assert story.miss() < 0.02
    story.push(40)
    assert story.miss() < 0.02 and not story.alarms


@each_seed
@pytest.mark.parametrize("mass", [2, 0.5])
def test_a_heavier_and_a_lighter_pendulum_each_learn_their_own_plant(seed, mass):
    story = Story(shipped(), pendulum(mass), seed, dither=3)
    story.run(3)
    story.learn()
    assert story.miss() < 0.02


def learn_on_both_sides(system, seed):
    """At one angle, a mass is hard to tell from a constant push."""
    story = Story(system, pendulum(), seed, dither=3)
    story.run(3)
    story.controller.set_goal(theta=-0.3)
    story.run(4)
    story.controller.set_goal(theta=0.0)
    story.learn()
    return story


@each_seed
def test_one_model_holds_any_angle_and_a_new_mass_is_learned_at_the_last(seed):
    story = learn_on_both_sides(shipped("pendulum_goals"), seed)
    first = story.model
    mass = first.learned["m"]
    assert abs(mass.value - 2) < 3 * mass.deviation < 2 and first.latency < 0.01
    for theta in (-0.6, 1.2):
        story.controller.set_goal(theta=theta)
        assert story.miss(theta) < 0.01
    assert not story.alarms

    story.weigh(1.2)
    story.until_alarm()
    story.learn(story.run(6))
    assert story.miss(1.2) < 0.01 and not story.controller.alarm
    story.swap(first)
    story.until_alarm()


@each_seed
def test_a_stream_is_followed_and_its_end_brings_the_robot_to_rest(seed):
    stiff = {"lqr": {"q": [1000, 5], "r": [1]}}
    story = learn_on_both_sides(shipped("pendulum_goals", clf=stiff), seed)
    assert story.miss() < 0.02
    start = story.plant.time

    def wave(t):
        phase = 2 * (t - start)
        x = 0.3 - 0.3 * np.cos(phase), 0.6 * np.sin(phase), 1.2 * np.cos(phase)
        return x[:2], x[1:]

    # It ends at the wave's fastest moment.
    log = story.run(3.93, wave)
    assert np.abs(log.truth[:, 0] - wave(log.t)[0][0]).max() < 0.01
    rest = story.settles()
    assert np.abs(rest - story.controller.goal).max() < 0.01
    assert 0.2 < story.controller.goal[0] < 0.9 and not story.alarms


@each_seed
def test_a_rover_that_slips_learns_to_crab_along_any_line(seed):
    def rate(x, u):
        return np.array([0.6 * (np.sin(x[1]) + 0.25 * np.cos(x[1])), u[0]])

    plant = Vehicle(rate, 1, [0, 0], FLAWLESS, seed)
    story = Story(robots.rover(seed).system(), plant, seed, dither=1.5)
    assert story.run(10).truth[-200:, 0].mean() > 0.05
    story.learn()
    crab = pytest.approx(-math.atan(0.25), abs=0.02)
    for y in (0.0, 0.5):
        story.controller.set_goal(y=y)
        assert story.miss(y, after=10, held=2) < 0.01
        assert plant.state[1] == crab and story.controller.goal[1] == crab


class Encoder(Plant):
    """It has 4,096 counts, and its velocity is their slope through a filter of 100 rad/s."""

    COUNT = math.tau / 4096
    angle, velocity = None, 0.0

    def measure(self):
        angle = self.COUNT * round(self.state[0] / self.COUNT)
        slope = 0.0 if self.angle is None else (angle - self.angle) / 0.01
        self.angle, self.velocity = angle, slope + (self.velocity - slope) / math.e
        return np.array([self.angle, self.velocity])


@each_seed
def test_a_pendulum_with_an_encoder_alone_learns_and_holds_its_goals(seed, tmp_path):
    # The dither must stand well above what the encoder's steps add to a label.
    story = Story(shipped("pendulum_goals"), Encoder(rig.pendulum(), [0.5, 0]), seed, dither=15)
    log, file = story.run(8), tmp_path / "angles.csv"
    rows = np.column_stack([log.t, log.x[:, 0], log.u])
    np.savetxt(file, rows, delimiter=",", header="t,theta,torque", comments="")
    story.swap(gp_clf.train(story.system, file))
    for theta in (0.0, 0.7):
        story.controller.set_goal(theta=theta)
        assert story.miss(theta, held=2) < 0.02
    assert not story.alarms


@each_seed
def test_pid_removes_an_offset_on_a_rough_plant(seed):
    flaws = Flaws(delay=0.01, lag=0.005, noise=[3e-4, 5e-3], force=lambda t, x: [3])
    system, plant = shipped(), Plant(rig.pendulum(1.2, damping=0), [0.1, 0], flaws, seed)
    log = loop.run(plant, gp_clf.Controller.pid(system), system.period, 10)
    # Without the integrator, the pendulum would rest at 0.36 rad.
    assert np.abs(log.truth[-100:, 0]).max() < 0.01
    assert log.u[-100:].mean() == pytest.approx(-3, abs=0.1)


def trained(kind, seed, **options):
    name, sections = KINDS[kind]
    story = Story(shipped(name, **sections), pendulum(), seed, **options)
    story.run(6)
    story.learn()
    return story


@each_seed
@pytest.mark.parametrize("kind", KINDS)
def test_a_steady_load_is_a_stall(kind, seed):
    story = trained(kind, seed, dither_learned=2)
    story.run(4)
    assert not story.alarms
    story.plant.force = lambda t, x: [8]
    story.dither = 2
    story.until_alarm("V stalls away from the goal")


@pytest.mark.parametrize("kind", [*KINDS, "nominal"])
def test_growth_and_chatter_are_an_alarm_only_under_a_model(kind):
    controller = gp_clf.Controller(shipped()) if kind == "nominal" else trained(kind, 0).controller
    times = itertools.count(10, 0.01)

    def alarms(states):
        heard = set()
        for state in states:
            controller.step(next(times), state)
            heard.add(controller.alarm)
        return " ".join(heard - {None})

    growing = alarms(np.array([0.2, 0.05]) * math.exp(0.0025 * k) for k in range(800))
    shaking = alarms([[0, 2], [0, 2], [0, -2], [0, -2]] * 100)
    if kind == "nominal":
        assert growing == shaking == ""
    else:
        assert "V grows" in growing and "`torque` chatters" in shaking


def leaning(seed, **learning):
    """A trained pendulum that adapts, at a goal of 0.5 rad."""
    system = shipped(
        version=2,
        goal={"theta": 0.5},
        clf={"lqr": {"q": [2000, 20], "r": [1]}},
        controller={"slack_weight": 0.01},
        learning=learning,
    )
    story = Story(system, pendulum(), seed)
    story.run(5)
    story.learn()
    story.dither = 3
    story.controller.set_adapting()
    assert story.miss(0.5) < 2e-3 and story.controller.adaptation < 0.05
    return story


def sags(story):
    """Whether it is 0.02 rad past that goal for half a second on end, whatever the dither does."""
    angles = story.run(5).truth[:, 0]
    return np.lib.stride_tricks.sliding_window_view(angles, 50).min(axis=1).max() > 0.52


@each_seed
def test_adapting_absorbs_a_new_mass_and_keeps_it_when_it_is_switched_off(seed):
    story = leaning(seed)
    story.weigh(2.5)
    assert story.miss(0.5) < 2e-3 and story.controller.adaptation > 0.1
    assert not story.controller.alarm

    story.controller.set_adapting(False)
    assert story.miss(0.5) < 2e-3
    story.weigh(3)
    assert sags(story)
    story.until_alarm()


@each_seed
def test_a_load_beyond_the_bound_of_adapting_is_an_alarm_until_it_is_gone(seed):
    story = leaning(seed, adapt_limit=0.03)
    story.weigh(2.8)
    story.until_alarm("has reached its bound")
    assert sags(story) and story.controller.alarm
    # Under the alarm's dither, a label now and then draws the model off the bound.
    assert np.median([story.run(0.01) and story.controller.adaptation for _ in range(200)]) > 0.99
    story.weigh(2)
    assert story.miss(0.5, after=8) < 2e-3 and not story.controller.alarm


@pytest.mark.parametrize(
    ("name", "goal"), [("pendulum", 2), ("pendulum_goals", 2), ("pendulum_goals", -2)]
)
def test_a_move_from_minus_two_to_two_goes_the_long_way_between_stops(name, goal):
    system = shipped(
        name,
        states=[{"name": "theta", "angle": True, "min": -2.9, "max": 2.9}, "omega"],
        goal={"theta": goal},
        # Damped enough not to overshoot into the stop.
        clf={"lqr": {"q": [100, 25], "r": [1]}},
        controller={"decay_rate": 2},
    )
    story = Story(system, pendulum(1, theta=-2), 0, dither=0)
    if goal != 2:
        story.controller.set_goal(theta=2)
    log = story.run(6)
    angles = log.truth[:, 0]
    assert angles[-1] == pytest.approx(2, abs=0.1) and set(log.outcomes) == {"solved"}
    assert np.abs(angles).min() < 0.3 and np.abs(angles).max() < 2.9
