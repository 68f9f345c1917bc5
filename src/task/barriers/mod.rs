//! Barriers: inequalities h(x) ≥ 0 in the states, and in the positions of an arm's links.

mod closest;
mod compile;
mod error;
mod evaluator;
mod forecast;
mod pieces;

pub use closest::Closest;
pub use error::BarrierError;
pub use evaluator::{BarrierEvaluator, Reading, along};
pub use forecast::{Forecast, Means};

use crate::error::{Result, Within, ensure};
use crate::expr::{Binary, Id, Tape};
use crate::robot::arm::Link;
use crate::robot::{Dynamics, Symbols};

/// In a file, beside an arm's own limits.
pub const MAX_BARRIERS: usize = 256;
const AXES: [&str; 3] = ["x", "y", "z"];
/// A link has these variables: its position, its velocity, and its acceleration while no joint
/// accelerates.
const PER_LINK: usize = 9;

#[derive(Debug, Clone)]
pub struct Barrier {
    /// The inequality.
    pub name: String,
    /// The derivative of h that the inputs act on: 1 or 2. The one before it is the *level*.
    pub degree: usize,
    /// The states that h depends on.
    gradient: Vec<usize>,
    /// The states that the level depends on, and whose rates only a model gives.
    direction: Vec<usize>,
    /// The link coordinates whose velocities it depends on, each as 3·link + axis.
    coordinates: Vec<usize>,
}

/// Those of the file, and then an arm's limits.
#[derive(Debug, Clone)]
pub struct Barriers {
    pub list: Vec<Barrier>,
    /// For each that comes from the file, its place there. One with corners gives several.
    pub sources: Vec<usize>,
    /// For each state, whether its rate is another state, and so needs no model.
    pub is_exact: Vec<bool>,
    dynamics: Dynamics,
    links: Vec<Link>,
    /// From the states, the inputs (unused) and the links' variables, to each barrier's h, the
    /// parts of ḣ and of the level's rate that need no model, and the slopes in its three lists.
    tape: Tape,
}

impl Barriers {
    /// With `keeps_envelope`, each state's `min` and `max` is one too. `goal` is `None` for a free
    /// state.
    pub fn new(
        texts: &[String],
        keeps_envelope: bool,
        symbols: &mut Symbols,
        dynamics: &Dynamics,
        goal: &[Option<f64>],
    ) -> Result<Self> {
        if texts.len() > MAX_BARRIERS {
            return Err(BarrierError::TooMany(texts.len())).within("barriers");
        }
        let all = dynamics.arm().map_or(&[][..], |arm| &arm.links);
        let is_named = |link: &&Link| texts.iter().any(|text| text.contains(&link.name));
        let links: Vec<_> = all.iter().filter(is_named).cloned().collect();
        let first = symbols.states.len() + symbols.inputs.len();
        for (index, link) in links.iter().enumerate() {
            for (axis, function) in AXES.iter().enumerate() {
                symbols.alias(function, &link.name, first + PER_LINK * index + axis);
            }
        }
        let names: Vec<_> = all.iter().map(|link| link.name.as_str()).collect();
        let (mut parsed, mut sources) = (Vec::new(), Vec::new());
        for (index, text) in texts.iter().enumerate() {
            let field = format!("barriers[{index}]");
            let h = margin(text, symbols, &names).within(&field)?;
            let pieces = pieces::pieces(&mut symbols.graph, h, MAX_BARRIERS - parsed.len());
            let pieces = pieces.ok_or_else(|| BarrierError::TooManySides(text.clone()));
            let mut pieces = pieces.within(field)?;
            if pieces.len() > 1 {
                pieces.retain(|&piece| symbols.graph.value(piece).is_none_or(|h| h <= 0.0));
                pieces.extend(pieces.is_empty().then_some(h));
            }
            parsed.extend(pieces.into_iter().map(|h| (text.trim().to_owned(), h)));
            sources.resize(parsed.len(), index);
        }
        if keeps_envelope {
            parsed.extend(envelope(symbols));
        }
        let barriers = Self::compile(parsed, sources, &symbols.graph, dynamics, links);
        let mut evaluator = BarrierEvaluator::new(&barriers);
        for (index, source) in barriers.sources.iter().enumerate() {
            barriers
                .require_usable(index, &mut evaluator, goal)
                .within(format!("barriers[{source}]"))?;
        }
        Ok(barriers)
    }

    /// Whether the states' own bounds are among them.
    pub fn keeps_envelope(&self) -> bool {
        self.list.len() > self.sources.len()
    }

    fn require_usable(
        &self,
        index: usize,
        evaluator: &mut BarrierEvaluator,
        goal: &[Option<f64>],
    ) -> Result<(), BarrierError> {
        /// States around the goal, at one of which an input must have an effect.
        const TRIALS: usize = 6;
        let barrier = &self.list[index];
        let text = barrier.name.clone();
        let home: Vec<_> = goal.iter().map(|value| value.unwrap_or(0.0)).collect();
        let margin = evaluator.read(&home)[index].margin;
        if barrier.gradient.iter().all(|&state| goal[state].is_some()) {
            ensure!(margin.is_finite(), BarrierError::NotFinite(text));
            ensure!(margin > 0.0, BarrierError::ExcludesGoal { text, margin });
        }
        // The expressions can't show that a link lies on the axis that turns it.
        let is_affected = (1..=TRIALS).any(|trial| {
            let aside = |(i, x): (usize, &f64)| x + ((trial * (7 + 5 * i)) as f64).sin();
            let state: Vec<_> = home.iter().enumerate().map(aside).collect();
            let mut slopes = evaluator.read(&state)[index].direction.iter();
            slopes.any(|(_, slope)| slope.is_nan() || slope.abs() > 1e-12)
        });
        ensure!(is_affected, BarrierError::Unaffected(text));
        Ok(())
    }
}

/// h, for the text of an inequality. On a boundary, `<` and `<=` are the same to a controller.
fn margin(text: &str, symbols: &mut Symbols, links: &[&str]) -> Result<Id, BarrierError> {
    let [left, right] = text.split(['<', '>']).collect::<Vec<_>>()[..] else {
        return Err(BarrierError::NoInequality(text.into()));
    };
    let mut parse = |side: &str| {
        symbols.parse(side.trim()).map_err(|error| BarrierError::of_parsing(error, text, links))
    };
    let (left, right) = (parse(left)?, parse(right.strip_prefix('=').unwrap_or(right))?);
    let (less, more) = if text.contains('<') { (left, right) } else { (right, left) };
    let h = symbols.graph.binary(Binary::Sub, more, less);
    let input = |variable: usize| symbols.inputs.get(variable.checked_sub(symbols.states.len())?);
    match symbols.graph.variables(&[h]).into_iter().find_map(input) {
        Some(input) => Err(BarrierError::OnInput { text: text.into(), input: input.clone() }),
        None => Ok(h),
    }
}

fn envelope(symbols: &mut Symbols) -> Vec<(String, Id)> {
    let Symbols { graph, states, .. } = symbols;
    let mut barriers = Vec::new();
    for (index, state) in states.iter().enumerate() {
        let (x, min, max) =
            (graph.variable(index), graph.constant(state.min), graph.constant(state.max));
        for (sign, bound, less, more) in [(">=", state.min, min, x), ("<=", state.max, x, max)] {
            if bound.is_finite() {
                let name = format!("{} {sign} {}", state.name, bound as f32);
                barriers.push((name, graph.binary(Binary::Sub, more, less)));
            }
        }
    }
    barriers
}

/// The fastest that `distance` may shrink, and the slope of that in the distance. It is
/// `rate`·distance nearby, and further off the speed from which `braking` still stops in time.
#[inline]
pub fn approach(distance: f64, rate: f64, braking: f64) -> (f64, f64) {
    let lag = rate.recip();
    let time = (2.0 * distance.abs() / braking.max(f64::MIN_POSITIVE) + lag * lag).sqrt();
    (2.0 * distance / (time + lag), time.recip())
}
