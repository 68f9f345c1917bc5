//! `controller/obstacles` and `controller/body`: what an arm keeps clear of, and its own spheres.

use std::collections::HashMap;
use std::time::Duration;

use futures::StreamExt;
use nalgebra::{Quaternion, Vector3};
use r2r::visualization_msgs::msg::{Marker, MarkerArray};
use r2r::{Publisher, QosProfile};

use super::Handle;
use super::motions::Motions;
use super::stepper::Order;
use super::tool::frame;
use crate::collision::{Body, Name, Obstacle, ObstacleError, SILENCE};
use crate::control::Controller;
use crate::data::seconds;
use crate::error::{Error, Result, Within};
use crate::robot::urdf::Shape;
use crate::ros::node::{Node, time_of};
use crate::runtime::Clock;
use crate::system::System;

/// How often lifetimes are looked at.
const TICK: Duration = Duration::from_millis(20);
/// A velocity is taken over at least so many seconds, since a difference amplifies noise.
const BASELINE: f64 = 0.015;
/// In m/s. An obstacle that seems faster was put elsewhere.
const JUMP: f64 = 5.0;
/// The most changes between two steps, however long a message is.
const BATCH: usize = 128;

/// An obstacle to set, or with `None` to remove. The control thread gives its answer here.
pub(super) struct Change {
    name: Name,
    obstacle: Option<Obstacle>,
    refusal: Option<ObstacleError>,
}

impl Change {
    pub fn obey(&mut self, controller: &mut Controller) {
        let obeyed = controller.obstacles().and_then(|all| match &self.obstacle {
            Some(obstacle) => all.set(self.name, obstacle),
            None => Ok(_ = all.remove(&self.name)),
        });
        self.refusal = obeyed.err();
    }
}

/// Times are in nanoseconds.
#[derive(Clone, Copy)]
struct Track {
    /// The position that the next velocity is taken from, and its stamp.
    anchor: (Vector3<f64>, i64),
    velocity: Vector3<f64>,
    /// On the controller's clock.
    expiry: Option<i64>,
}

/// The obstacles that came from the topic.
#[derive(Default)]
struct Tracks {
    known: HashMap<Name, Track>,
    changes: Vec<Change>,
}

impl Tracks {
    /// Removes those that have expired. That comes first, so that others can take their room.
    fn sweep(&mut self, now: Option<i64>) {
        let is_gone = |track: &Track| track.expiry.is_some_and(|it| it <= now.unwrap_or(i64::MIN));
        let gone = self.known.extract_if(|_, track| is_gone(track));
        let gone: Vec<_> =
            gone.map(|(name, _)| Change { name, obstacle: None, refusal: None }).collect();
        self.changes.retain(|change| self.known.contains_key(&change.name));
        self.changes.splice(..0, gone);
    }

    /// A deleted marker only expires. Many programs delete all and add them again in each message,
    /// and those keep their velocities.
    fn take(&mut self, system: &System, clock: &Clock, marker: &Marker) -> Result<()> {
        let name = Name::new(&format!("{}/{}", marker.ns, marker.id));
        let delete = |track: &mut Track| track.expiry = Some(i64::MIN);
        match marker.action {
            action if action == Marker::DELETEALL as i32 => {
                self.known.values_mut().for_each(delete)
            }
            action if action == Marker::DELETE as i32 => {
                self.known.get_mut(&name?).into_iter().for_each(delete)
            }
            _ => self.set(name?, read(system, marker)?, clock, marker),
        }
        Ok(())
    }

    fn set(&mut self, name: Name, mut obstacle: Obstacle, clock: &Clock, marker: &Marker) {
        let stamp = Some(time_of(&marker.header.stamp)).filter(|&it| it != 0);
        let anchor = (obstacle.position.into(), stamp.unwrap_or_else(|| clock.stamp()));
        let lifetime =
            1_000_000_000 * i64::from(marker.lifetime.sec) + i64::from(marker.lifetime.nanosec);
        let expiry = clock.now().filter(|_| lifetime > 0).map(|now| now.saturating_add(lifetime));
        let mut track = Track { anchor, velocity: Vector3::zeros(), expiry };
        if let Some(&last) = self.known.get(&name) {
            let elapsed = seconds(anchor.1.saturating_sub(last.anchor.1));
            let velocity = (anchor.0 - last.anchor.0) / elapsed;
            if (0.0..BASELINE).contains(&elapsed) {
                track = Track { expiry, ..last };
            } else if (BASELINE..=SILENCE).contains(&elapsed) && velocity.norm() <= JUMP {
                track.velocity = velocity;
            }
        }
        obstacle.velocity = track.velocity.into();
        self.known.insert(name, track);
        self.changes.push(Change { name, obstacle: Some(obstacle), refusal: None });
    }
}

/// An ellipsoid, or a cylinder that is not round, counts as the round one around it.
fn read(system: &System, marker: &Marker) -> Result<Obstacle> {
    let (arm, _) = system.cell().ok_or(ObstacleError::NoBody)?;
    let frame = frame(arm, &marker.header).map_err(|why| why.error(&system.robot))?;
    let (size, p, q) = (&marker.scale, &marker.pose.position, &marker.pose.orientation);
    let sides = Obstacle::new(Shape::Box([size.x, size.y, size.z]), [p.x, p.y, p.z]);
    sides.placed()?;
    let shape = match marker.type_ {
        kind if kind == Marker::CUBE as i32 => sides.shape,
        kind if kind == Marker::SPHERE as i32 => {
            Shape::Sphere(size.x.max(size.y).max(size.z) / 2.0)
        }
        kind if kind == Marker::CYLINDER as i32 => {
            Shape::Cylinder([size.x.max(size.y) / 2.0, size.z])
        }
        kind => {
            return Err(Error::input(format!("its type {kind} is no cube, sphere or cylinder")));
        }
    };
    let position = frame.position + frame.rotation * Vector3::from(sides.position);
    // RViz too takes a quaternion that was left zero for no turn.
    let own = Some([q.x, q.y, q.z, q.w]).filter(|it| *it != [0.0; 4]).unwrap_or(sides.orientation);
    let orientation = (Quaternion::from(frame.quaternion()) * Quaternion::from(own)).coords.into();
    let obstacle = Obstacle { orientation, ..Obstacle::new(shape, position.into()) };
    Ok(obstacle.placed().map(|_| obstacle)?)
}

/// Each in the frame of its link, so that RViz moves it with the arm.
fn spheres(body: &Body) -> MarkerArray {
    let mut markers = Vec::new();
    for part in &body.parts {
        for (sphere, id) in part.tree.spheres().zip(0..) {
            let mut marker = Marker { id, frame_locked: true, ..Marker::default() };
            (marker.ns, marker.type_) = (part.name.as_str().into(), Marker::SPHERE as i32);
            marker.header.frame_id.clone_from(&part.link.name);
            let Marker { pose, scale, color, .. } = &mut marker;
            let centre =
                part.link.rotation.tr_mul(&(sphere.centre - Vector3::from(part.link.origin)));
            [pose.position.x, pose.position.y, pose.position.z] = centre.into();
            [scale.x, scale.y, scale.z] = [2.0 * sphere.radius; 3];
            [color.r, color.g, color.b, color.a] = [0.1, 0.5, 0.9, 0.3];
            pose.orientation.w = 1.0;
            markers.push(marker);
        }
    }
    MarkerArray { markers }
}

/// Serves both topics of an arm. `motions` takes the complaints.
pub(super) fn serve(
    node: &mut Node,
    control: Handle,
    motions: Motions,
    clock: Clock,
) -> Result<()> {
    let (system, qos) = (node.system.clone(), QosProfile::default);
    let body: Publisher<MarkerArray> =
        node.topics.create_publisher("controller/body", qos().transient_local().keep_last(1))?;
    body.publish(&system.cell().map(|(_, cell)| spheres(&cell.body)).unwrap_or_default())?;
    let messages = node.topics.subscribe::<MarkerArray>("controller/obstacles", qos())?;
    tokio::spawn(async move {
        // A latched message lasts as long as its publisher.
        let (_body, mut messages, mut tracks) =
            (body, messages.ready_chunks(16), Tracks::default());
        let complain = |name: &str, refused: Result<()>| {
            let refused = refused.within(format_args!("refusing the obstacle `{name}`"));
            refused.unwrap_or_else(|error| motions.complain(error.to_string()));
        };
        loop {
            let waiting = tokio::time::timeout(TICK, messages.next()).await;
            let Some(waiting) = waiting.unwrap_or(Some(Vec::new())) else { break };
            for marker in waiting.iter().flat_map(|message| &message.markers) {
                let name = format!("{}/{}", marker.ns, marker.id);
                complain(Name::cut(&name).as_str(), tracks.take(&system, &clock, marker));
            }
            tracks.sweep(clock.now());
            for _ in 0..tracks.changes.len().div_ceil(BATCH) {
                let batch = tracks.changes.drain(..tracks.changes.len().min(BATCH)).collect();
                let Ok(Order::Obstacles(batch)) = control.order(Order::Obstacles(batch)).await
                else {
                    return;
                };
                for (name, why) in batch.iter().filter_map(|it| Some((it.name, it.refusal?))) {
                    tracks.known.remove(&name);
                    complain(name.as_str(), Err(why.into()));
                }
            }
        }
    });
    Ok(())
}
