//! Finds the spheres that are near or closing, and reads each two of them as a barrier:
//! h = gap − clearance. Nothing here allocates after `new`.

use std::f64::consts::SQRT_2;

use super::tree::{Couple, Other, Probe};
use super::{Pair, Scene};
use crate::robot::arm::Spatial;
use crate::task::Reading;

/// The most barriers in a step, and of one couple for each of the horizon's times.
pub const MAX_NEAR: usize = 48;
const PER_COUPLE: [usize; 2] = [4, 2];
/// In m/s². The arm is taken to get out of a moving obstacle's way at least this quickly.
const DODGING: f64 = 2.0;
/// The metres of a gap for each radian, below which no joint is taken to have an effect on it.
const LEAST_LEVER: f64 = 2e-3;
/// A couple that started too near may go back by so many metres, once it has moved out by as many.
/// With none, the barriers' margins would drive it all the way out.
const PLAY: f64 = 0.015;
/// The couples take turns, so that each is searched once in so many seconds. That is short beside the
/// horizon. In between, the spheres that were found are followed.
const INTERVAL: f64 = 0.01;
/// Beyond the horizon the nearest pair is only reported, and one search in so many looks for it.
const ROUNDS: usize = 4;

/// Two spheres are near if their h, less what they close in either of the `seconds`, is below
/// `distance`. The second is longer, and alone it would let the far and fast hide those that touch.
#[derive(Debug, Clone, Copy)]
pub struct Horizon {
    pub distance: f64,
    pub seconds: [f64; 2],
}

#[derive(Debug, Clone, Copy)]
struct Near {
    number: usize,
    probe: Probe,
    /// The gap and its allowance, at one of the horizon's times.
    prospect: f64,
}

impl Near {
    fn key(&self) -> (usize, [usize; 2]) {
        (self.number, self.probe.nodes())
    }
}

/// The `most` with the least prospects, in that order.
#[derive(Debug)]
struct Shortlist {
    entries: Vec<Near>,
    most: usize,
}

impl Shortlist {
    fn new(most: usize) -> Self {
        Self { entries: Vec::with_capacity(most), most }
    }

    /// The prospect that a further one must be below.
    #[inline]
    fn bar(&self) -> f64 {
        self.entries.get(self.most - 1).map_or(f64::INFINITY, |last| last.prospect)
    }

    fn offer(&mut self, near: Near) {
        if near.prospect < self.bar() {
            self.entries.truncate(self.most - 1);
            let place = self.entries.partition_point(|it| it.prospect <= near.prospect);
            self.entries.insert(place, near);
        }
    }
}

#[derive(Debug)]
pub struct Screen {
    pub scene: Scene,
    /// One for each of `near`, and then spare ones.
    pub readings: Vec<Reading>,
    near: Shortlist,
    of_couple: [Shortlist; 2],
    /// Those of the step before.
    last: Vec<(usize, [usize; 2])>,
    /// For each couple, how far within the clearance it may be, since it started there. It is
    /// infinite until that start is seen.
    allowances: Vec<f64>,
    nearest: Nearest,
    /// The steps from one search of a couple to the next, and those so far.
    turns: usize,
    steps: usize,
}

impl Screen {
    pub fn new(scene: Scene, joints: usize, period: f64) -> Self {
        let zeros = |first: usize| (first..first + joints).map(|state| (state, 0.0)).collect();
        let reading =
            Reading { gradient: zeros(0), direction: zeros(joints), ..Reading::default() };
        Self {
            readings: vec![reading; MAX_NEAR],
            near: Shortlist::new(MAX_NEAR),
            of_couple: PER_COUPLE.map(Shortlist::new),
            last: Vec::with_capacity(MAX_NEAR),
            allowances: vec![0.0; scene.capacity()],
            nearest: Nearest::NONE,
            turns: ((INTERVAL / period).round() as usize).clamp(1, 1000),
            steps: 0,
            scene,
        }
    }

    /// How many of the readings are set.
    pub fn len(&self) -> usize {
        self.near.entries.len()
    }

    /// The reading of the spheres that had this one in the step before.
    pub fn successor(&self, reading: usize) -> Option<usize> {
        let key = self.last.get(reading)?;
        self.near.entries.iter().position(|near| near.key() == *key)
    }

    pub fn nearest(&self) -> Option<Pair> {
        self.scene.pair(self.nearest.number?, self.nearest.gap)
    }

    /// Whether any spheres that have a reading do.
    pub fn overlaps(&self) -> bool {
        self.near.entries.iter().any(|near| near.probe.gap < 0.0)
    }

    /// The nearest of those that have these readings.
    pub fn nearest_of(&self, readings: impl Iterator<Item = usize>) -> Option<Pair> {
        let each = readings.map(|index| &self.near.entries[index]);
        let near = each.min_by(|a, b| a.probe.gap.total_cmp(&b.probe.gap))?;
        self.scene.pair(near.number, near.probe.gap)
    }

    /// Finds only the nearest pair.
    pub fn measure(&mut self, state: &[f64]) -> Option<Pair> {
        self.scene.place(state);
        self.nearest = Nearest::NONE;
        self.scene.couples().for_each(|(number, couple)| self.nearest.search(number, &couple));
        self.nearest()
    }

    /// Sets the readings at `state`. Unless the arm `goes_on` from the last step, it starts here.
    pub fn read(&mut self, state: &[f64], horizon: Horizon, goes_on: bool) {
        self.scene.place(state);
        self.last.clear();
        self.last.extend(self.near.entries.drain(..).map(|it| it.key()));
        let is_changed = self.restart(goes_on);
        let Nearest { number, nodes, .. } = std::mem::replace(&mut self.nearest, Nearest::NONE);
        let followed =
            number.filter(|_| !is_changed).and_then(|it| Some((it, self.scene.couple(it)?)));
        followed.inspect(|(number, couple)| self.nearest.offer(*number, &couple.of_nodes(nodes)));

        let is_whole = followed.is_none();
        let (turns, rounds) = if is_whole { (1, 1) } else { (self.turns, ROUNDS * self.turns) };
        self.steps = self.steps.wrapping_add(1);
        let Self { scene, near, allowances, nearest, steps, .. } = self;
        for &(number, nodes) in self.last.iter().filter(|it| it.0 % turns != *steps % turns) {
            let Some(couple) = scene.couple(number) else { continue };
            let probe = couple.of_nodes(nodes);
            let closed = horizon.seconds[0] * Closing::new(&couple).most(&probe);
            near.offer(Near { number, probe, prospect: probe.gap + allowances[number] - closed });
            nearest.offer(number, &probe);
        }
        for number in (self.steps % turns..self.scene.count()).step_by(turns) {
            self.search(number, horizon, number % rounds == self.steps % rounds);
        }
        self.differentiate();
    }

    /// Lets each couple that starts in this step have an allowance. Returns whether any does.
    fn restart(&mut self, goes_on: bool) -> bool {
        let mut is_changed = !goes_on;
        if !goes_on {
            self.allowances.fill(f64::INFINITY);
        }
        for place in 0..self.scene.obstacles.0.len() {
            let entry = self.scene.obstacles.0[place].as_mut();
            if entry.is_some_and(|it| std::mem::take(&mut it.is_new)) {
                self.allowances[self.scene.numbers(place)].fill(f64::INFINITY);
                is_changed = true;
            }
        }
        is_changed
    }

    /// Lists a couple's near spheres. If it is `thorough`, it looks for the nearest however far.
    #[inline]
    fn search(&mut self, number: usize, horizon: Horizon, thorough: bool) {
        let Self { scene, near, of_couple, allowances, nearest, .. } = self;
        let Some(couple) = scene.couple(number) else { return };
        let (clearance, allowance) = (scene.body.clearance, &mut allowances[number]);
        let least = scene.body.checked.get(number).map_or(0.0, |it| it.spared);
        if *allowance > least {
            let depth = couple.nearest(clearance + PLAY).map_or(-PLAY, |it| clearance - it.gap);
            let play = if allowance.is_finite() { PLAY } else { 0.0 };
            *allowance = allowance.min(depth + play).max(least);
        }
        if thorough {
            nearest.search(number, &couple);
        }
        let (allowance, closing) = (*allowance, Closing::new(&couple));
        let seconds = [horizon.seconds[0], horizon.seconds[1] + closing.dodging];
        couple.search(&mut |probe| {
            let (speed, mut is_near) = (closing.most(probe), false);
            for (list, seconds) in of_couple.iter_mut().zip(seconds) {
                let prospect = probe.gap + allowance - seconds * speed;
                if prospect < list.bar().min(clearance + horizon.distance) {
                    is_near = true;
                    if probe.is_leaf() {
                        list.offer(Near { number, probe: *probe, prospect });
                        nearest.offer(number, probe);
                    }
                }
            }
            is_near
        });
        let [soon, later] = of_couple.each_mut().map(|list| &mut list.entries);
        for found in later.drain(..).filter(|it| soon.iter().all(|own| own.key() != it.key())) {
            let prospect = found.probe.gap + allowance - seconds[0] * closing.most(&found.probe);
            near.offer(Near { prospect, ..found });
        }
        soon.drain(..).for_each(|found| near.offer(found));
    }

    /// Gives a reading to each of the near that a joint has an effect on, and drops the others.
    fn differentiate(&mut self) {
        let (scene, mut readings) = (&self.scene, self.readings.iter_mut());
        self.near.entries.retain(|&Near { number, ref probe, .. }| {
            let gradient = scene.gradient(number, probe);
            let is_affected = gradient.iter().any(|lever| lever.abs() > LEAST_LEVER);
            let couple = scene.couple(number).filter(|_| is_affected);
            let Some((couple, reading)) = couple.and_then(|it| Some((it, readings.next()?))) else {
                return false;
            };
            reading.margin = probe.gap - scene.body.clearance + self.allowances[number];
            [reading.rate, reading.drift] = couple.rates(probe);
            for (j, entries) in reading.gradient.iter_mut().zip(&mut reading.direction).enumerate()
            {
                (entries.0.1, entries.1.1) = (gradient[j], gradient[j]);
            }
            true
        });
    }
}

/// The nearest two spheres that are known, and their couple.
#[derive(Debug, Clone, Copy)]
struct Nearest {
    number: Option<usize>,
    nodes: [usize; 2],
    gap: f64,
}

impl Nearest {
    const NONE: Self = Self { number: None, nodes: [0; 2], gap: f64::INFINITY };

    #[inline]
    fn offer(&mut self, number: usize, probe: &Probe) {
        if probe.gap < self.gap {
            *self = Self { number: Some(number), nodes: probe.nodes(), gap: probe.gap };
        }
    }

    fn search(&mut self, number: usize, couple: &Couple) {
        couple.nearest(self.gap).inspect(|probe| self.offer(number, probe));
    }
}

/// How fast a couple's gaps shrink.
struct Closing {
    /// The link's twist against the other's, and the size of its angular part.
    twist: Spatial,
    turn: f64,
    /// The seconds that it takes to get to a moving obstacle's speed.
    dodging: f64,
}

impl Closing {
    #[inline]
    fn new(couple: &Couple) -> Self {
        let [own, other] = couple.placed.map(|it| &it.twist);
        let dodging = match couple.other {
            Other::Solid(_) => other.linear.norm() / DODGING,
            Other::Tree(_) => 0.0,
        };
        let twist = own.plus(-1.0, other);
        Self { turn: twist.angular.norm(), twist, dodging }
    }

    /// The most for any spheres within two nodes, whose normal may differ from the nodes' own.
    #[inline]
    fn most(&self, probe: &Probe) -> f64 {
        let [a, b] = &probe.balls;
        let (velocity, spread) = (self.twist.at(&a.centre), a.spread + b.spread);
        let mut closing = -probe.normal.dot(&velocity);
        if spread > 0.0 {
            let (apart, length) = (probe.gap + a.radius + b.radius, velocity.norm());
            let swing = if apart > spread { SQRT_2 * spread / apart } else { 2.0 };
            closing = (closing + swing * length).min(length) + self.turn * a.spread;
        }
        closing.max(0.0)
    }
}
