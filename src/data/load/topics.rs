//! A bag's messages: its samples if it has any, or else its state and command topics.

use super::Feed;
use super::error::LoadError;
use super::names::{list, namespace, resolve};
use crate::data::align::{Log, Quantity};
use crate::data::bag::Bag;
use crate::data::wire::{self, CommandCodec, StateReader, WireError};
use crate::error::{Error, Result};
use crate::system::System;

/// Nanoseconds by which a topic's bag times may be out of order without the clock having jumped.
const DISORDER: i64 = 50_000_000;
const UNREADABLE: &str = "a message can't be read";

pub(super) fn load_bag(system: &System, bag: &Bag, feed: &mut Feed) -> Result<()> {
    let samples = of_type(bag, wire::SAMPLE);
    let at_root =
        samples.iter().find(|&&topic| namespace(&bag.topics[topic].name, "/samples").is_some());
    match (at_root, &samples[..]) {
        (Some(&topic), _) | (None, &[topic]) => load_samples(system, bag, topic, feed),
        (None, []) => load_raw(system, bag, feed),
        // Two robots: the system file's topics say which, if they are given in full.
        (None, _) => {
            let state = system.topics().map(|topics| topics.sources[0].topic.as_str());
            match beside(bag, &samples, state.unwrap_or_default()) {
                Some(topic) => load_samples(system, bag, topic, feed),
                None => {
                    let topics = list(samples.iter().map(|&topic| &bag.topics[topic]));
                    Err(LoadError::SeveralRobots(topics).into())
                }
            }
        }
    }
}

fn of_type(bag: &Bag, type_name: &str) -> Vec<usize> {
    let found =
        |&topic: &usize| bag.topics[topic].type_name == type_name && bag.topics[topic].count > 0;
    (0..bag.topics.len()).filter(found).collect()
}

/// Of these topics, the one in the innermost namespace that also holds `other`.
fn beside(bag: &Bag, topics: &[usize], other: &str) -> Option<usize> {
    let space = |topic: usize| bag.topics[topic].name.trim_end_matches(|c| c != '/');
    let around = topics.iter().copied().filter(|&topic| other.starts_with(space(topic)));
    around.max_by_key(|&topic| space(topic).len())
}

/// Messages that gave nothing.
#[derive(Default)]
struct Unreadable {
    count: u64,
    first: Option<Error>,
}

impl Unreadable {
    fn add(&mut self, topic: &str, error: WireError) {
        self.count += 1;
        self.first.get_or_insert_with(|| match error {
            WireError::CutShort | WireError::NotCdr => {
                Error::from(error).within(topic.escape_debug())
            }
            _ => Error::from(error),
        });
    }

    fn report(self, feed: &mut Feed) {
        if let Some(first) = self.first {
            feed.warn(format!("{} messages were left out; of the first, {first}", self.count));
            feed.recording.dropped(UNREADABLE, self.count);
        }
    }
}

fn load_samples(system: &System, bag: &Bag, topic: usize, feed: &mut Feed) -> Result<()> {
    let layout = system.robot.layout();
    let mut unreadable = Unreadable::default();
    let mut used = 0;
    bag.read(&[topic], |_, _, cdr| {
        match wire::read_sample(&layout, cdr) {
            Ok(sample) => {
                feed.recording.sample(&sample);
                used += 1;
            }
            Err(error) => unreadable.add(&bag.topics[topic].name, error),
        }
        Ok(())
    })?;
    if used == 0 {
        return Err(unreadable.first.unwrap_or(LoadError::NoWholeSample.into()));
    }
    unreadable.report(feed);
    Ok(())
}

fn load_raw(system: &System, bag: &Bag, feed: &mut Feed) -> Result<()> {
    let topics = system.topics().map_err(|error| error.within("it has no samples"))?;
    let commands = CommandCodec::new(topics, system.robot.inputs.len());
    let mut states = StateReader::new(topics);
    let mut names = states.topics();
    names.push((topics.command.topic.clone(), commands.type_name()));
    let mut wanted = resolve(&bag.topics, &names)?;
    warn_of_namespaces(bag, &names, &wanted, feed);
    let (state_channels, command) = (wanted[..names.len() - 1].to_vec(), wanted[names.len() - 1]);
    for (channel, &topic) in state_channels.iter().enumerate() {
        states.rename(channel, bag.topics[topic].name.escape_debug().to_string());
    }
    let statuses = of_type(bag, wire::STATUS);
    let status = match statuses[..] {
        [only] => Some(only),
        _ => beside(bag, &statuses, &bag.topics[command].name),
    };
    wanted.extend(status.into_iter().chain(of_type(bag, wire::CLOCK).into_iter().take(1)));

    let mut log =
        Log::new(&system.robot, DISORDER).estimating(system.estimator(|state| topics.gives(state)));
    let (mut state, mut input) =
        (vec![0.0; system.robot.states.len()], vec![0.0; system.robot.inputs.len()]);
    let (mut unreadable, mut commands_read) = (Unreadable::default(), 0);
    // For each state topic, a message that may show which joints it has.
    let mut examples = vec![Vec::new(); state_channels.len()];
    bag.read(&wanted, |topic, time, cdr| {
        let name = &bag.topics[topic].name;
        if let Some(channel) = state_channels.iter().position(|&other| other == topic) {
            match states.read(channel, cdr, &mut state) {
                Ok(reading) => reading.updated.iter().try_for_each(|&index| {
                    log.push(Quantity::State(index), time, reading.stamp, state[index])
                })?,
                Err(WireError::NoJoint { .. }) => {}
                Err(error) => {
                    unreadable.add(name, error);
                    return Ok(());
                }
            }
            if examples[channel].len() < cdr.len() {
                examples[channel] = cdr.to_vec();
            }
        } else if topic == command {
            match commands.check_constants(cdr).and_then(|()| commands.read(cdr, &mut input)) {
                Ok(()) => commands_read += 1,
                Err(error) => {
                    unreadable.add(name, error);
                    input.fill(f64::NAN);
                }
            }
            for (index, &value) in input.iter().enumerate() {
                log.push(Quantity::Input(index), time, None, value)?;
            }
        } else if Some(topic) == status {
            let healthy = wire::read_fault(cdr) == Ok(false);
            log.push(Quantity::Health, time, None, if healthy { 0.0 } else { f64::NAN })?;
        } else if let Ok(now) = wire::read_clock(cdr) {
            log.push(Quantity::Clock, time, Some(now), 0.0)?;
        }
        Ok(())
    })?;

    let is_absent = |&index: &usize| log.count(Quantity::State(index)) == 0;
    let absent = (0..state.len()).filter(|&index| topics.gives(index)).find(is_absent);
    if absent.is_some() || commands_read == 0 {
        let mut examples = examples.iter().enumerate().filter(|(_, cdr)| !cdr.is_empty());
        let no_joint = examples.find_map(|(channel, cdr)| states.why_absent(channel, cdr, absent?));
        let why = unreadable.first.or(no_joint.map(Error::from));
        return Err(why.unwrap_or(LoadError::NoWholeMessage.into()));
    }
    if let Some(velocity) = (0..state.len()).find(is_absent) {
        return Err(LoadError::NoEstimate(system.robot.states[velocity].name.clone()).into());
    }
    feed.align(&log)?;
    unreadable.report(feed);
    Ok(())
}

/// Topics from different namespaces may be those of different robots.
fn warn_of_namespaces(bag: &Bag, names: &[(String, &str)], found: &[usize], feed: &mut Feed) {
    let relative = names.iter().zip(found).filter(|((name, _), _)| !name.starts_with('/'));
    let mut spaces = relative.map(|((name, _), &topic)| namespace(&bag.topics[topic].name, name));
    let first = spaces.next();
    if spaces.any(|space| Some(space) != first) {
        let topics = list(found.iter().map(|&topic| &bag.topics[topic]));
        feed.warn(format!("the topics are in different namespaces ({topics})"));
    }
}
