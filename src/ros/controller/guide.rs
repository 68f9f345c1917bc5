//! Says where the controller is taking the robot, and what stands in the way.

use std::sync::Arc;
use std::time::{Duration, Instant};

use r2r::gp_clf::msg::Guidance;

use super::goal::without_free;
use super::motions::Bulletin;
use super::record::Record;
use super::references::Rejection;
use crate::error::Result;
use crate::ros::node::{Log, Node, stamp};
use crate::system::System;

/// A notice stays on /diagnostics for so long, and a refused reference is logged at most so often.
const NOTICE: Duration = Duration::from_secs(2);

pub(super) struct Guide {
    pub bulletin: Bulletin,
    /// How far the model has moved from the checkpoint, if it has adapted.
    pub adaptation: Option<f64>,
    system: Arc<System>,
    log: Log,
    publisher: r2r::Publisher<Guidance>,
    rejection: Option<(Rejection, Instant)>,
    logged: Option<Instant>,
    obstacle: Option<String>,
    /// The last barrier that the robot was past, and the last reason why one might not hold.
    passed: Option<(usize, Instant)>,
    caveat: Option<(&'static str, Instant)>,
}

impl Guide {
    pub fn new(node: &mut Node) -> Result<Self> {
        let qos = r2r::QosProfile::default().keep_last(100);
        Ok(Self {
            bulletin: Bulletin::default(),
            adaptation: None,
            system: node.system.clone(),
            log: node.log.clone(),
            publisher: node.topics.create_publisher("controller/guidance", qos)?,
            rejection: None,
            logged: None,
            obstacle: None,
            passed: None,
            caveat: None,
        })
    }

    /// Takes every step.
    pub fn note(&mut self, record: &Record) {
        self.bulletin.progress.send_replace(record.motion);
        if let Some(index) = record.barrier.filter(|_| record.margin < 0.0) {
            self.passed = Some((index, Instant::now()));
        }
        self.caveat = record.outcome.caveat().map(|words| (words, Instant::now())).or(self.caveat);
        let Some(rejection) = record.course.rejection else { return };
        self.rejection = Some((rejection, Instant::now()));
        if self.logged.is_none_or(|at| at.elapsed() >= NOTICE) {
            self.log.warn(rejection.describe(&self.system.robot));
            self.logged = Some(Instant::now());
        }
    }

    /// Takes each step that has a status. Returns the warning for /diagnostics, if there is one.
    pub fn publish(&mut self, record: &Record) -> Option<String> {
        let (course, robot) = (&record.course, &self.system.robot);
        let obstacle =
            course.obstacle.map(|why| format!("by the running model {}", why.describe(robot)));
        if obstacle != self.obstacle {
            // Its figures change with each update.
            let is_news = self.obstacle.is_none() || self.adaptation.is_none();
            obstacle.iter().filter(|_| is_news).for_each(|words| self.log.warn(words));
            self.obstacle = obstacle;
        }
        let barrier = record.barrier.map(|index| &self.system.barriers.list[index].name[..]);
        let _ = self.publisher.publish(&Guidance {
            stamp: stamp(record.stamp),
            reference: without_free(&self.system, &course.reference),
            goal: without_free(&self.system, &course.goal),
            warning: self.obstacle.clone().unwrap_or_default(),
            barrier: barrier.unwrap_or_default().into(),
            margin: record.margin,
            adaptation: self.adaptation.unwrap_or(0.0),
        });
        let recent = self.rejection.filter(|(_, at)| at.elapsed() < NOTICE);
        let complaint = self.bulletin.complaint.borrow().clone();
        let complaint = complaint.filter(|(_, at)| at.elapsed() < NOTICE).map(|(words, _)| words);
        let recent = recent.map(|(rejection, _)| rejection.describe(robot)).or(complaint);
        let passed = self.passed.filter(|(_, at)| at.elapsed() < NOTICE).map(|(index, _)| {
            format!("the robot is past the barrier `{}`", self.system.barriers.list[index].name)
        });
        let caveat = self.caveat.filter(|(_, at)| at.elapsed() < NOTICE).map(|it| it.0.into());
        recent.or(passed).or_else(|| self.obstacle.clone()).or(caveat)
    }
}
