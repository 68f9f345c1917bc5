//! The `player` node: a bag's states, commands and references, and its time, under names that no robot has.

use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use r2r::gp_clf::msg::Reference;
use r2r::rosgraph_msgs::msg::Clock;

use super::node::{self, Node, advertise, listen, stamp, waiting};
use super::parameters::within;
use super::transfer::to_reference;
use crate::data::bag::{Bag, find_bags};
use crate::data::wire::{CommandCodec, STATUS, StateReader, read_reference};
use crate::data::{nanoseconds, references_beside, resolve, seconds};
use crate::error::{Error, Result, Within, require};

const PATIENCE: Duration = Duration::from_secs(30);
/// For the controller's last messages to get out, before the launch ends it.
const LINGER: Duration = Duration::from_millis(500);

/// The name under which a topic is played. It is relative even if the topic's is not.
pub(super) fn recorded(topic: &str) -> String {
    format!("recorded/{}", topic.trim_start_matches(['~', '/']))
}

/// Runs the node until the bag ends, or a signal stops it.
pub fn main() -> ExitCode {
    node::run("player", async |mut node| {
        let player = Player::new(&mut node)?;
        let (heard, stop) = (player.heard.clone(), player.pacer.stop.clone());
        let mut statuses = listen(&mut node.topics, "status", STATUS)?;
        let mut running = node.spin(move || {
            while waiting(&mut statuses).is_some() {
                heard.store(true, Ordering::Relaxed);
            }
        })?;
        let mut thread = tokio::task::spawn_blocking(move || player.play());
        tokio::select! {
            ended = &mut thread => ended.map_err(Error::failed)?,
            () = running.signalled() => {
                stop.store(true, Ordering::Relaxed);
                thread.await.map(drop).map_err(Error::failed)
            }
        }
    })
}

struct Player {
    bag: Bag,
    /// Indices into the bag's topics, and the publisher of each.
    topics: Vec<usize>,
    publishers: Vec<r2r::PublisherUntyped>,
    /// The references' topic, their publisher, and their timeout in nanoseconds.
    references: (Option<usize>, r2r::Publisher<Reference>, i64),
    pacer: Pacer,
    /// Whether the controller has answered the clock.
    heard: Arc<AtomicBool>,
}

impl Player {
    fn new(node: &mut Node) -> Result<Self> {
        let path = node.parameters.fixed("bag", String::new(), "The bag to play")?;
        let rate = node.parameters.checked("rate", 1.0, "Its speed", within(1e-3..=1e3))?;
        require!(!path.is_empty(), "no bag: set the parameter `bag`");
        let given = node.system.topics()?;
        let mut names = StateReader::new(given).topics();
        let codec = CommandCodec::new(given);
        if !given.has_measured_inputs() {
            names.push((given.command.topic.clone(), codec.type_name()));
        }

        let found = find_bags(Path::new(&path))?;
        require!(found.len() == 1, "{path}: it holds {} bags; name one", found.len());
        let bag = Bag::open(&found[0]).within(&path)?;
        bag.losses.iter().for_each(|loss| node.log.warn(format!("{path}: {loss}")));
        let topics = resolve(&bag.topics, &names).map_err(Error::from).within(&path)?;
        let publishers =
            names.iter().map(|(name, kind)| advertise(&mut node.topics, &recorded(name), kind, 10));
        let publishers = publishers.collect::<Result<_>>()?;
        let references = (
            references_beside(&bag, topics[0]),
            node.topics.create_publisher(&recorded("references"), r2r::QosProfile::default())?,
            nanoseconds(node.system.controller.reference_timeout),
        );
        // Made last, so that a controller which hears it has discovered the others.
        let clock = node.topics.create_publisher(&recorded("clock"), r2r::QosProfile::default())?;
        let period = nanoseconds(node.system.period());
        let pacer =
            Pacer { clock, rate, period, time: 0, due: Instant::now(), stop: Arc::default() };
        Ok(Self { bag, topics, publishers, references, pacer, heard: Arc::default() })
    }

    fn play(mut self) -> Result<()> {
        // Added to the bag's times, if it starts too near zero to leave room for the greeting.
        let mut shift = None;
        let pacer = &mut self.pacer;
        let (followed, publisher, timeout) = &self.references;
        self.bag.read(&[&self.topics, followed.as_slice()].concat(), |topic, time, message| {
            if shift.is_none() {
                let start = time.max(2 * pacer.period);
                pacer.greet(start, &self.heard)?;
                shift = Some(start.saturating_sub(time));
            }
            pacer.approach(time.saturating_add(shift.unwrap_or(0)))?;
            if let Some(mut it) =
                (Some(topic) == *followed).then(|| read_reference(message).ok()).flatten()
            {
                // Its stamp is the state's, which may be on another clock than the bag's.
                let age = Some(time.saturating_sub(it.time)).filter(|age| age.abs() < *timeout);
                it.time = pacer.time - age.unwrap_or(0);
                publisher.publish(&to_reference(&it))?;
            }
            let mut own =
                self.topics.iter().zip(&self.publishers).filter(|(own, _)| **own == topic);
            Ok(own.try_for_each(|(_, publisher)| publisher.publish_raw(message))?)
        })?;
        pacer.tell(pacer.time)?;
        std::thread::sleep(LINGER);
        Ok(())
    }
}

/// Publishes the bag's time, at the pace that was asked for.
struct Pacer {
    clock: r2r::Publisher<Clock>,
    rate: f64,
    period: i64,
    /// The bag's time, and when that was due.
    time: i64,
    due: Instant,
    stop: Arc<AtomicBool>,
}

impl Pacer {
    /// Rocks the clock between the two periods before `start`, each time causing a step, until one is
    /// heard of. The controller then has its steps on the grid of the first message.
    fn greet(&mut self, start: i64, heard: &AtomicBool) -> Result<()> {
        let begun = Instant::now();
        while !heard.load(Ordering::Relaxed) {
            if begun.elapsed() > PATIENCE {
                return Err(Error::failed("no controller answers; start it with `replay`"));
            }
            for periods in [2, 1] {
                self.tell(start - periods * self.period)?;
                std::thread::sleep(Duration::from_millis(20));
            }
        }
        (self.time, self.due) = (start - self.period, Instant::now());
        Ok(())
    }

    /// Stops the clock just short of `time`, so that a step at `time` sees that moment's messages.
    fn approach(&mut self, time: i64) -> Result<()> {
        if time <= self.time {
            return Ok(());
        }
        while self.time < time {
            self.tell(self.time)?;
            let stride = (time - self.time).min(self.period / 4 + 1);
            self.time += stride;
            // After a stall the replay slips: a burst would overflow the controller's queues.
            let pause = Duration::from_secs_f64(seconds(stride) / self.rate);
            self.due = (self.due + pause).max(Instant::now() + pause / 2);
            while let Some(left) = self.due.checked_duration_since(Instant::now()) {
                self.require_running()?;
                std::thread::sleep(left.min(LINGER));
            }
        }
        self.tell(time - 1)
    }

    fn tell(&self, time: i64) -> Result<()> {
        self.require_running()?;
        Ok(self.clock.publish(&Clock { clock: stamp(time) })?)
    }

    fn require_running(&self) -> Result<()> {
        if self.stop.load(Ordering::Relaxed) { Err(Error::failed("stopped")) } else { Ok(()) }
    }
}
