//! A bag's messages: its samples if it has any, or else its state and command topics.

use super::Feed;
use super::error::LoadError;
use super::inputs::efforts;
use super::names::{list, namespace, resolve};
use crate::data::align::{Log, Quantity};
use crate::data::bag::Bag;
use crate::data::wire::{self, CommandCodec, StateReader, WireError};
use crate::error::{Error, Result, ensure};
use crate::robot::MAX_INPUTS;
use crate::system::System;
use crate::system::topics::{CommandTopic, Field};

/// Nanoseconds by which a topic's bag times may be out of order without the clock having jumped.
const DISORDER: i64 = 50_000_000;
const UNREADABLE: &str = "a message can't be read";

pub(super) fn load_bag(system: &System, bag: &Bag, feed: &mut Feed) -> Result<()> {
    let samples = of_type(bag, wire::SAMPLE);
    let at_root =
        samples.iter().find(|&&topic| namespace(&bag.topics[topic].name, "/samples").is_some());
    let topic = match (at_root, &samples[..]) {
        (Some(&topic), _) | (None, &[topic]) => topic,
        (None, []) => return load_raw(system, bag, feed),
        // Two robots: the system file's topics say which, if they are given in full.
        (None, _) => {
            let state = system.topics().map(|topics| topics.sources[0].topic.as_str());
            let several =
                || LoadError::SeveralRobots(list(samples.iter().map(|&t| &bag.topics[t])));
            beside(bag, &samples, state.unwrap_or_default()).ok_or_else(several)?
        }
    };
    load_samples(system, bag, topic, feed)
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

/// The topic `references` in the namespace of the topic `other`, or in one around it.
pub fn references_beside(bag: &Bag, other: usize) -> Option<usize> {
    let mut topics = of_type(bag, wire::REFERENCE);
    topics.retain(|&topic| namespace(&bag.topics[topic].name, "references").is_some());
    beside(bag, &topics, &bag.topics[other].name)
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
    let references = references_beside(bag, topic).filter(|_| feed.recording.wants_references);
    bag.read(&[&[topic], references.as_slice()].concat(), |own, _, cdr| {
        if own != topic {
            wire::read_reference(cdr).iter().for_each(|it| feed.recording.reference(it));
            return Ok(());
        }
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
    resolve(&bag.topics, &StateReader::new(topics).topics()).or_else(|lack| match lack {
        // The command's namespace may still settle it.
        LoadError::AmbiguousTopic { .. } => Ok(Vec::new()),
        lack => Err(lack),
    })?;
    let name = (topics.command.topic.clone(), CommandCodec::new(topics).type_name());
    let stand_in = resolve(&bag.topics, &[name])
        .err()
        .and_then(|lack| Some((efforts(topics, bag, &lack)?, lack)));
    let Some(((command, warning), lack)) = stand_in else {
        return load_topics(system, bag, &topics.command, false, feed);
    };
    load_topics(system, bag, &command, true, feed).map_err(|error| match error {
        Error::Input(why) => Error::input(format!("{lack}; nor do the efforts serve: {why}")),
        failure => failure,
    })?;
    feed.warn(warning);
    Ok(())
}

/// A source that `stands_in` for the commands must vary, since many drivers report zeros.
fn load_topics(
    system: &System,
    bag: &Bag,
    source: &CommandTopic,
    stands_in: bool,
    feed: &mut Feed,
) -> Result<()> {
    let topics = system.topics()?;
    let commands = CommandCodec::from(source.clone());
    let mut states = StateReader::new(topics);
    let mut names = states.topics();
    names.push((source.topic.clone(), commands.type_name()));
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
    let clock = of_type(bag, wire::CLOCK).first().copied();
    wanted.extend(status.into_iter().chain(clock));

    let mut log =
        Log::new(&system.robot, DISORDER).estimating(system.estimator(|state| topics.gives(state)));
    let (mut state, inputs) = (vec![0.0; system.robot.states.len()], system.robot.inputs.len());
    let (mut unreadable, mut commands_read) = (Unreadable::default(), 0);
    let mut was_finite = vec![false; state.len()];
    // For each state topic, a message that may show which joints it has.
    let mut examples = vec![Vec::new(); state_channels.len()];
    bag.read(&wanted, |topic, time, cdr| {
        let name = &bag.topics[topic].name;
        if let Some(channel) = state_channels.iter().position(|&other| other == topic) {
            match states.read(channel, cdr, &mut state) {
                Ok(reading) => reading.updated.iter().try_for_each(|&index| {
                    was_finite[index] |= state[index].is_finite();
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
        }
        if topic == command {
            let values = commands.check_constants(cdr).and_then(|()| commands.read_some(cdr));
            commands_read += u64::from(values.is_ok());
            let values = values.unwrap_or_else(|error| {
                unreadable.add(name, error);
                [Some(f64::NAN); MAX_INPUTS]
            });
            for (index, value) in values[..inputs].iter().enumerate() {
                value
                    .map_or(Ok(()), |value| log.push(Quantity::Input(index), time, None, value))?;
            }
        } else if Some(topic) == status {
            let healthy = wire::read_fault(cdr) == Ok(false);
            log.push(Quantity::Health, time, None, if healthy { 0.0 } else { f64::NAN })?;
        } else if Some(topic) == clock
            && let Ok(now) = wire::read_clock(cdr)
        {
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
    if let Some(index) = (0..state.len()).find(|&index| topics.gives(index) && !was_finite[index]) {
        let (state, source) = (system.robot.states[index].name.clone(), &topics.sources[index]);
        let is_imu = matches!(source.field, Field::Imu(_));
        return Err(LoadError::NeverFinite { state, topic: source.topic.clone(), is_imu }.into());
    }
    if let Some(input) = (0..inputs).find(|&input| log.count(Quantity::Input(input)) == 0) {
        let (joint, topic) = (source.joints[input].clone(), source.topic.clone());
        return Err(LoadError::NoCommandedJoint { joint, topic }.into());
    }
    ensure!(
        !stands_in || (0..inputs).any(|input| log.varies(Quantity::Input(input))),
        LoadError::StillEfforts
    );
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
