//! A robot's equations with a weight for each physics term:
//!
//! ẋ = f(x; p) + g(x; p)·((1 + gain)u + offset − friction) + offset − friction + summands + user's
//!
//! It is affine in the inputs, and linear in every weight but the parameters p.

use super::{Entry, Expansion, Robot, Term};
use crate::error::Result;
use crate::expr::{Binary, Graph, Id, Unary};

/// The most summands that an equation is split into.
const MAX_SUMMANDS: usize = 8;
/// The most terms, and the most operations that their derivatives may take. The terms that come
/// last are left out beyond either.
const MAX_TERMS: usize = 1500;
const MAX_OPERATIONS: usize = 400_000;
/// The standard deviations of the priors that are relative to the nominal model: of a parameter's
/// logarithm, and of a gain or a summand that parameters already describe and one that none does.
const PARAMETER: f64 = 0.5;
const GAIN: [f64; 2] = [0.1, 0.5];
const SUMMAND: [f64; 2] = [0.03, 0.3];
/// A joint may be stuck within this many widths of dry friction. The doubt must outlast the tail of
/// the tanh, whose error always has one sign, and would bias the friction and the gain.
pub(super) const STUCK: f64 = 2.0;

/// Further friction turns within these many widths of dry friction. The last is straight over all of the
/// data, so that a slow log needs no viscous friction, which would not saturate.
const SOFTER: [f64; 5] = [3.0, 9.0, 27.0, 81.0, 729.0];

#[derive(Debug, Clone)]
pub struct Physics {
    pub terms: Vec<Term>,
    /// For each term, the standard deviation of its prior, unless the data's scale must set it.
    pub priors: Vec<Option<f64>>,
    /// The states whose rates are learned. The others are exactly another state.
    pub learned: Vec<usize>,
    /// The states that may have friction.
    pub velocities: Vec<usize>,
    layout: Layout,
    graph: Graph,
    /// [f, g₁, …, gₘ], and then each state's stiction.
    roots: Vec<Id>,
    features: Vec<(Entry, Id)>,
}

/// The variables: states, inputs, the states for dry friction, its widths, and the weights.
#[derive(Debug, Clone, Copy)]
struct Layout {
    states: usize,
    inputs: usize,
}

impl Layout {
    fn sliding(self, state: usize) -> usize {
        self.states + self.inputs + state
    }

    fn width(self, state: usize) -> usize {
        self.sliding(self.states + state)
    }

    fn weight(self, index: usize) -> usize {
        self.width(self.states + index)
    }
}

struct Builder {
    layout: Layout,
    graph: Graph,
    terms: Vec<(Term, Option<f64>)>,
    /// The nominal [f, g], as functions of the parameters.
    nominal: Vec<Vec<Id>>,
    field: Vec<Vec<Id>>,
    stiction: Vec<Id>,
}

/// Gravity is not in doubt. Leaving it fixed lets the data tell a length from a mass.
fn is_gravity(name: &str, value: f64) -> bool {
    let digits = value.abs() / 10f64.powf(value.abs().log10().floor());
    matches!(name, "g" | "g0" | "grav" | "gravity") && (9.7..9.9).contains(&digits)
}

impl Physics {
    /// `user` holds further terms, each with the state in whose rate it stands.
    pub fn new(robot: &Robot, user: &[(usize, String)]) -> Result<Self> {
        let (n, m) = (robot.states.len(), robot.inputs.len());
        let layout = Layout { states: n, inputs: m };
        let mut terms = Vec::new();
        let mut symbols = robot.equations.symbols_with(|graph, name, nominal| {
            let value = graph.constant(nominal);
            if is_gravity(name, nominal) {
                return value;
            }
            let weight = graph.variable(layout.weight(terms.len()));
            let prior = (nominal != 0.0).then_some(PARAMETER);
            terms.push((Term::Parameter { name: name.into(), nominal }, prior));
            let factor = graph.unary(Unary::Exp, weight);
            if nominal == 0.0 { weight } else { graph.binary(Binary::Mul, value, factor) }
        })?;
        let rates = symbols.rates(&robot.equations)?;
        let extras = user.iter().map(|(_, text)| symbols.parse(text));
        let extras = extras.collect::<Result<Vec<_>, _>>()?;

        let mut graph = symbols.graph;
        let nominal = graph.affine_parts(&rates, n..n + m);
        let extras = graph.affine_parts(&extras, n..n + m);
        let stiction = vec![graph.constant(0.0); n];
        let mut builder =
            Builder { layout, graph, terms, field: nominal.clone(), nominal, stiction };
        for (index, (state, text)) in user.iter().cloned().enumerate() {
            let weight = builder.weight(Term::User { state, text }, None);
            (0..=m).for_each(|column| builder.add(state, column, weight, extras[column][index]));
        }
        (0..m).for_each(|input| builder.add_input(input));
        let is_exact = |i: usize| {
            robot.dynamics.velocity_of(i).is_some() && user.iter().all(|term| term.0 != i)
        };
        let learned: Vec<_> = (0..n).filter(|&i| !is_exact(i)).collect();
        let velocities: Vec<_> =
            learned.iter().copied().filter(|&k| robot.is_velocity(k)).collect();
        velocities.iter().for_each(|&velocity| builder.add_friction(velocity));
        learned.iter().for_each(|&state| builder.add_equation(state));
        Ok(builder.finish(learned, velocities))
    }

    /// Around `weights`, with these `widths` of dry friction, one for each state.
    pub fn expand(&self, weights: &[f64], widths: &[f64]) -> Expansion {
        let Layout { states: n, inputs: m } = self.layout;
        let mut graph = Graph::default();
        let mut at = |roots: &[Id], weights: &[f64]| {
            graph.substitute(&self.graph, roots, |graph, index| {
                if let Some(weight) = index.checked_sub(self.layout.weight(0)) {
                    graph.constant(weights.get(weight).copied().unwrap_or(0.0))
                } else if let Some(state) = index.checked_sub(self.layout.width(0)) {
                    graph.constant(widths[state])
                } else {
                    graph.variable(if index < n { index } else { index - m })
                }
            })
        };
        // The evidence sets the size of soft friction, so that size says nothing of the parameters. In
        // their features, it would pull them to wherever its own weights are least.
        let is_sized = |term| !matches!(term, &Term::SpeedFriction { .. });
        let each = weights.iter().zip(&self.terms);
        let sized: Vec<_> = each.map(|(weight, term)| weight * f64::from(is_sized(term))).collect();
        let features: Vec<_> = self.features.iter().map(|entry| entry.1).collect();
        let roots = [at(&self.roots, weights), at(&features, &sized)].concat();
        let (operations, mut field) = graph.store(&roots);
        let features = field.split_off(self.roots.len());
        let stiction = field.split_off(n * (1 + m));
        let features = self.features.iter().map(|entry| entry.0).zip(features).collect();
        Expansion { operations, field, stiction, features }
    }

    /// Holds at zero the weights whose derivatives are not finite, as that of an exponent can be.
    pub fn freeze(&mut self, is_frozen: impl Fn(usize) -> bool) {
        self.features.retain(|(entry, _)| !is_frozen(entry.weight));
    }
}

impl Builder {
    fn weight(&mut self, term: Term, prior: Option<f64>) -> Id {
        self.terms.push((term, prior));
        self.graph.variable(self.layout.weight(self.terms.len() - 1))
    }

    fn add(&mut self, state: usize, column: usize, weight: Id, feature: Id) {
        let term = self.graph.binary(Binary::Mul, weight, feature);
        self.field[column][state] = self.graph.binary(Binary::Add, self.field[column][state], term);
    }

    /// The inputs that act on a state.
    fn drivers(&self, state: usize) -> Vec<usize> {
        (0..self.layout.inputs)
            .filter(|j| !self.graph.is_zero(self.nominal[1 + j][state]))
            .collect()
    }

    /// The states that an input acts on.
    fn driven(&self, input: usize) -> Vec<usize> {
        (0..self.layout.states)
            .filter(|&i| !self.graph.is_zero(self.nominal[1 + input][i]))
            .collect()
    }

    /// The first of `priors` if a parameter enters any of `roots`.
    fn prior(&self, roots: &[Id], priors: [f64; 2]) -> Option<f64> {
        let is_named = |&root: &Id| self.graph.last_variable(root) >= Some(self.layout.weight(0));
        Some(priors[usize::from(!roots.iter().any(is_named))])
    }

    fn add_input(&mut self, input: usize) {
        let gain = self.weight(Term::Gain { input }, self.prior(&self.nominal[1 + input], GAIN));
        let offset = self.weight(Term::InputOffset { input }, None);
        for state in self.driven(input) {
            let effect = self.nominal[1 + input][state];
            self.add(state, 1 + input, gain, effect);
            self.add(state, 0, offset, effect);
        }
    }

    /// Friction in a joint acts as its motor does, on every state that the motor acts on. Which
    /// input that is, the equations don't say, so each one that acts on the velocity is offered.
    fn add_friction(&mut self, velocity: usize) {
        let drivers = self.drivers(velocity);
        let own = drivers.iter().find(|&&input| self.driven(input) == [velocity]);
        let channels: Vec<_> = match own {
            Some(&input) => vec![Some(input)],
            None => drivers.into_iter().map(Some).chain([None]).collect(),
        };
        let graph = &mut self.graph;
        let [speed, sliding, width] =
            [velocity, self.layout.sliding(velocity), self.layout.width(velocity)]
                .map(|index| graph.variable(index));
        let ratio = graph.binary(Binary::Div, sliding, width);
        let direction = graph.unary(Unary::Tanh, ratio);
        let softer = SOFTER.map(|widths| {
            let widths = graph.constant(widths);
            let ratio = graph.binary(Binary::Div, ratio, widths);
            graph.unary(Unary::Tanh, ratio)
        });
        let [zero, one, band] = [0.0, 1.0, STUCK].map(|value| graph.constant(value));
        let ratio = graph.binary(Binary::Div, ratio, band);
        let moving = graph.unary(Unary::Tanh, ratio);
        let square = graph.unary(Unary::Powi(2), moving);
        let stuck = graph.binary(Binary::Sub, one, square);

        let mut breakaway = vec![zero; self.layout.states];
        for input in channels {
            let dry = self.weight(Term::DryFriction { velocity, input }, None);
            let viscous = self.weight(Term::ViscousFriction { velocity, input }, None);
            let soft = SOFTER
                .map(|widths| self.weight(Term::SpeedFriction { velocity, input, widths }, None));
            let weights = [&[dry, viscous][..], &soft].concat();
            let force = self.graph.dot(&weights, &[&[direction, speed][..], &softer].concat());
            let force = self.graph.unary(Unary::Neg, force);
            for state in input.map_or(vec![velocity], |input| self.driven(input)) {
                let effect = input.map_or(one, |input| self.nominal[1 + input][state]);
                self.add(state, 0, force, effect);
                breakaway[state] = self.graph.dot(&[one, dry], &[breakaway[state], effect]);
            }
        }
        for (stiction, breakaway) in self.stiction.iter_mut().zip(breakaway) {
            let unknown = self.graph.binary(Binary::Mul, breakaway, stuck);
            *stiction = self.graph.dot(&[one, unknown], &[*stiction, unknown]);
        }
    }

    fn add_equation(&mut self, state: usize) {
        let drivers = self.drivers(state);
        let is_own = |builder: &Self, input: usize| builder.driven(input) == [state];
        // Through an input that acts here alone with a constant gain, a constant is there already.
        let constant = |&input: &usize| {
            let variables = self.graph.variables(&[self.nominal[1 + input][state]]);
            is_own(self, input) && variables.iter().all(|&index| index >= self.layout.states)
        };
        if !drivers.iter().any(constant) {
            let (offset, one) =
                (self.weight(Term::Offset { state }, None), self.graph.constant(1.0));
            self.add(state, 0, offset, one);
        }
        let shared = drivers.into_iter().filter(|&input| !is_own(self, input));
        let columns: Vec<_> = [0].into_iter().chain(shared.map(|input| 1 + input)).collect();
        for column in columns {
            let whole = self.nominal[column][state];
            let limit = if column == 0 { MAX_SUMMANDS } else { 1 };
            for summand in self.graph.summands(whole, limit) {
                let weight = self.weight(Term::Summand { state }, self.prior(&[summand], SUMMAND));
                self.add(state, column, weight, summand);
            }
        }
    }

    /// Differentiates, and drops the terms that have no effect.
    fn finish(self, learned: Vec<usize>, velocities: Vec<usize>) -> Physics {
        let Self { layout, mut graph, terms, field, stiction, .. } = self;
        let (field, mut kept, mut features) = (field.concat(), Vec::new(), Vec::new());
        for index in 0..terms.len() {
            if kept.len() == MAX_TERMS || graph.size() > MAX_OPERATIONS {
                break;
            }
            let (weight, before) = (kept.len(), features.len());
            for (place, slope) in
                graph.derivatives(&field, layout.weight(index)).into_iter().enumerate()
            {
                let entry =
                    Entry { weight, state: place % layout.states, column: place / layout.states };
                features.extend((!graph.is_zero(slope)).then_some((entry, slope)));
            }
            kept.extend((features.len() > before).then_some(index));
        }
        let slopes = features.iter().map(|feature| feature.1);
        let all: Vec<_> = field.into_iter().chain(stiction).chain(slopes).collect();
        let mut renumbered = Graph::default();
        let mut roots = renumbered.substitute(&graph, &all, |graph, index| {
            match index.checked_sub(layout.weight(0)).map(|weight| kept.binary_search(&weight)) {
                Some(Ok(weight)) => graph.variable(layout.weight(weight)),
                Some(Err(_)) => graph.constant(0.0),
                None => graph.variable(index),
            }
        });
        let slopes = roots.split_off(roots.len() - features.len());
        let features = features.into_iter().map(|feature| feature.0).zip(slopes).collect();
        let (terms, priors) = kept.iter().map(|&index| terms[index].clone()).unzip();
        Physics { terms, priors, learned, velocities, layout, graph: renumbered, roots, features }
    }
}
