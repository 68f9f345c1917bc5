//! Starts an arm's motions and awaits their ends, and serves `controller/excite`.

// Some of this serves only the action, and the build that has that checks for dead code.
#![cfg_attr(not(has_control_msgs), allow(dead_code))]

use std::cmp::Ordering;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use futures::StreamExt;
use r2r::std_srvs::srv::Trigger;
use tokio::sync::watch;

use super::Handle;
use super::stepper::Order;
use crate::control::motion::{Ending, Progress, Trajectory};
use crate::error::{Error, Result, Within, require};
use crate::ros::node::{Log, Node, respond, verdict};
use crate::system::System;

/// The log gets so many complaints in this time, since a stream may bring a hundred a second.
const LOGGED: (u32, Duration) = (20, Duration::from_secs(20));

/// What passes between the reporter and those who start motions.
#[derive(Clone, Default)]
pub(super) struct Bulletin {
    pub progress: watch::Sender<Progress>,
    /// The last thing that went wrong with one, for /diagnostics.
    pub complaint: watch::Sender<Option<(String, Instant)>>,
}

#[derive(Clone)]
pub(super) struct Motions {
    pub system: Arc<System>,
    log: Log,
    /// The complaints in the log since that time.
    logged: Arc<Mutex<(u32, Instant)>>,
    control: Handle,
    pub bulletin: Bulletin,
}

impl Motions {
    pub fn new(node: &Node, control: Handle, bulletin: Bulletin) -> Self {
        let logged = Arc::new(Mutex::new((0, Instant::now())));
        Self { system: node.system.clone(), log: node.log.clone(), logged, control, bulletin }
    }

    /// Without a trajectory, it starts the excitation. Returns the motion's number.
    pub async fn start(&self, trajectory: Option<Trajectory>) -> Result<u64> {
        let order = Order::Move { trajectory: trajectory.map(Box::new), answer: None };
        match self.control.order(order).await? {
            Order::Move { answer: Some(answer), .. } => {
                answer.map_err(|why| Error::input(why.describe(&self.system.robot)))
            }
            _ => Err(Error::failed("the control thread answered another order")),
        }
    }

    pub async fn cancel(&self, motion: u64) -> Result<()> {
        self.control.order(Order::Cancel(motion)).await.map(drop)
    }

    /// Waits for that motion's end, and complains if nobody asked for it.
    pub async fn ended(&self, motion: u64) -> Ending {
        let mut progress = self.bulletin.progress.subscribe();
        let ending = loop {
            if let Some(ending) = progress.borrow_and_update().ending_of(motion) {
                break ending;
            }
            // It can't close, since `self` holds a sender.
            let _ = progress.changed().await;
        };
        if !matches!(ending, Ending::Reached | Ending::Canceled | Ending::Preempted) {
            self.complain(format!("a motion was aborted: {}", ending.describe(&self.system.robot)));
        }
        ending
    }

    pub fn complain(&self, words: String) {
        let (count, since) = &mut *self.logged.lock().unwrap_or_else(PoisonError::into_inner);
        if since.elapsed() > LOGGED.1 {
            (*count, *since) = (0, Instant::now());
        }
        *count += 1;
        match (*count).cmp(&LOGGED.0) {
            Ordering::Less => self.log.warn(&words),
            Ordering::Equal => {
                self.log.warn(format!("{words}. More like it go to /diagnostics alone"))
            }
            Ordering::Greater => {}
        }
        self.bulletin.complaint.send_replace(Some((words, Instant::now())));
    }

    /// Replies when the arm is back at rest, so that the caller's next step can be `retrain`.
    pub fn serve_excite(&self, node: &mut Node) -> Result<()> {
        let qos = r2r::QosProfile::services_default();
        let requests =
            node.services.create_service::<Trigger::Service>("controller/excite", qos)?;
        let motions = self.clone();
        tokio::spawn(requests.for_each_concurrent(None, move |request| {
            let motions = motions.clone();
            async move {
                let (success, message) = verdict(motions.excite().await);
                motions.log.info(&message);
                respond(request, Trigger::Response { success, message });
            }
        }));
        Ok(())
    }

    async fn excite(&self) -> Result<String> {
        self.system.require_arm("`excite`")?;
        let motion = self.start(None).await.within("refusing to excite")?;
        self.log.info("exciting: every joint moves now");
        let ending = self.ended(motion).await;
        let why = ending.describe(&self.system.robot);
        require!(ending == Ending::Reached, "the excitation ended early: {why}");
        Ok("the excitation has ended: call retrain".into())
    }
}
