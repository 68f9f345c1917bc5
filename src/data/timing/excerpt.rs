//! A bounded, evenly spread sample of a recording's steps.

use crate::data::held::HeldCommands;
use crate::data::{Event, Recording, nanoseconds, seconds};
use crate::error::Result;
use crate::system::System;
use crate::task::LieEvaluator;

/// About how many steps the excerpts hold together, and the most in one.
const BUDGET: u64 = 8000;
const LENGTH: usize = 200;

/// The size and pace of a recording.
#[derive(Debug, Clone, Copy)]
pub struct Survey {
    pub steps: u64,
    pub stretches: u64,
    /// The mean step, in seconds.
    pub period: f64,
}

/// Consecutive steps, with the commands since well before the first.
pub struct Excerpt {
    pub commands: HeldCommands,
    pub steps: Vec<Transition>,
}

pub struct Transition {
    pub start: i64,
    pub end: i64,
    pub change: Vec<f64>,
    /// The state at the start, and the nominal [f, g] there.
    pub first: Vec<f64>,
    pub first_field: Vec<f64>,
    /// The nominal [f, g] and ∇V, at the middle.
    pub field: Vec<f64>,
    pub gradient: Vec<f64>,
}

impl Survey {
    pub fn of(recording: &Recording) -> Result<Self> {
        let (mut steps, mut stretches, mut duration, mut last, mut counted) =
            (0, 0, 0.0, None, false);
        recording.replay(|event| match event {
            Event::State(time, _) => {
                if let Some(start) = last.replace(time).filter(|&start| start < time) {
                    steps += 1;
                    stretches += u64::from(!std::mem::replace(&mut counted, true));
                    duration += seconds(time.saturating_sub(start));
                }
            }
            Event::Cut => (last, counted) = (None, false),
            _ => {}
        })?;
        Ok(Self { steps, stretches, period: duration / steps.max(1) as f64 })
    }
}

impl Transition {
    fn new(
        system: &System,
        nominal: &mut LieEvaluator,
        (start, from): (i64, &[f64]),
        (end, to): (i64, &[f64]),
    ) -> Option<Self> {
        let mut to = to.to_vec();
        system.robot.align(&mut to, from);
        let change = to.iter().zip(from).map(|(b, a)| b - a).collect();
        let mut middle: Vec<_> = to.iter().zip(from).map(|(b, a)| (a + b) / 2.0).collect();
        system.canonicalise(&mut middle);
        let (field, gradient) =
            (nominal.dynamics.field(&middle).to_vec(), nominal.lie(&middle).gradient.to_vec());
        let mut first = from.to_vec();
        system.robot.align(&mut first, &middle);
        let first_field = nominal.dynamics.field(&first).to_vec();
        let finite = field.iter().chain(&first_field).chain(&gradient).all(|x| x.is_finite());
        finite.then_some(Self { start, end, change, first, first_field, field, gradient })
    }
}

/// Takes only steps whose commands are known for `history` seconds before them, so that every
/// delay up to that is judged on the same data.
pub fn excerpts(
    system: &System,
    recording: &Recording,
    survey: Survey,
    history: f64,
) -> Result<Vec<Excerpt>> {
    let (history, stride) = (nanoseconds(history), survey.steps.div_ceil(BUDGET));
    let (mut nominal, mut commands) = (system.nominal(), HeldCommands::default());
    let (mut found, mut steps, mut seen) = (Vec::new(), Vec::<Transition>::new(), 0);
    let (mut last_time, mut last_state) = (None, Vec::new());
    let mut close = |steps: &mut Vec<Transition>, commands: &HeldCommands| {
        if !steps.is_empty() {
            found.push(Excerpt { commands: commands.clone(), steps: std::mem::take(steps) });
        }
    };
    recording.replay(|event| match event {
        Event::Command(time, input) => commands.push(time, input),
        Event::State(time, state) if last_time != Some(time) => {
            let wanted = (seen / LENGTH as u64).is_multiple_of(stride);
            let start = last_time.filter(|&start: &i64| {
                start < time && commands.covers(start.saturating_sub(history))
            });
            seen += u64::from(start.is_some());
            match start.filter(|_| wanted).and_then(|start| {
                Transition::new(system, &mut nominal, (start, &last_state), (time, state))
            }) {
                Some(step) => steps.push(step),
                None => close(&mut steps, &commands),
            }
            if steps.len() == LENGTH {
                close(&mut steps, &commands);
            }
            if steps.is_empty() {
                commands.forget_before(time.saturating_sub(history));
            }
            last_time = Some(time);
            state.clone_into(&mut last_state);
        }
        Event::Cut => {
            close(&mut steps, &commands);
            commands.clear();
            last_time = None;
        }
        _ => {}
    })?;
    close(&mut steps, &commands);
    Ok(found)
}
