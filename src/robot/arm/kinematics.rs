//! The recursive Newton–Euler algorithm, with each body's vectors in its own frame (Luh, Walker and
//! Paul, 1980). Nothing here allocates after `new`.

use nalgebra::{Matrix3, Vector3};

use super::{Arm, Inertia, Jacobian, Link, MAX_JOINTS, PerJoint, Pose};

/// In m/s², along the base's −z.
pub const GRAVITY: f64 = 9.81;

/// The angular velocity of a body and the velocity of its origin, or a torque and a force there.
#[derive(Debug, Clone, Copy, Default)]
pub struct Spatial {
    pub angular: Vector3<f64>,
    pub linear: Vector3<f64>,
}

impl Spatial {
    #[inline]
    fn dot(&self, other: &Self) -> f64 {
        self.angular.dot(&other.angular) + self.linear.dot(&other.linear)
    }

    /// Of a twist, the velocity at `point`.
    #[inline]
    pub fn at(&self, point: &Vector3<f64>) -> Vector3<f64> {
        self.linear + self.angular.cross(point)
    }

    /// self + factor·other
    #[inline]
    pub fn plus(&self, factor: f64, other: &Self) -> Self {
        let angular = self.angular + factor * other.angular;
        Self { angular, linear: self.linear + factor * other.linear }
    }
}

/// A body in the base's frame. Its twists are taken at the base's origin.
#[derive(Debug, Clone, Copy)]
pub struct Placed {
    pub pose: Pose,
    /// What a unit velocity of its joint adds to its twist.
    pub axis: Spatial,
    pub twist: Spatial,
    /// The rate of its twist while no joint accelerates.
    pub bias: Spatial,
}

impl Placed {
    /// At rest.
    pub fn new(position: Vector3<f64>, rotation: Matrix3<f64>) -> Self {
        let still = Spatial::default();
        Self { pose: Pose { position, rotation }, axis: still, twist: still, bias: still }
    }

    pub fn base() -> Self {
        Self::new(Vector3::zeros(), Matrix3::identity())
    }

    /// A point of its own frame, in the base's.
    #[inline]
    pub fn locate(&self, point: &Vector3<f64>) -> Vector3<f64> {
        self.pose.rotation * point + self.pose.position
    }

    /// That of its own point which is now at `point`, while no joint accelerates.
    #[inline]
    pub fn acceleration(&self, point: &Vector3<f64>) -> Vector3<f64> {
        self.bias.at(point) + self.twist.angular.cross(&self.twist.at(point))
    }
}

#[derive(Debug, Clone)]
struct Body {
    parent: Option<usize>,
    slides: bool,
    /// It stands on its parent at `factor` times this joint's position.
    joint: usize,
    factor: f64,
    /// Its twist for a unit velocity of that joint.
    axis: Spatial,
    /// By Rodrigues' formula, its rotation is the first of these, plus sin q times the second, plus
    /// cos q times the third.
    turns: [Matrix3<f64>; 3],
    /// Its origin is the first of these, plus q times the second.
    shifts: [Vector3<f64>; 2],
    /// Its frame in its parent's.
    rotation: Matrix3<f64>,
    origin: Vector3<f64>,
    angular_velocity: Vector3<f64>,
    /// Gravity counts as an upward acceleration of the base.
    acceleration: Spatial,
    /// Its Jacobian: each joint that moves it, and the twist that a unit velocity there gives it.
    /// Its own is first, and the others are in its parent's order.
    jacobian: Vec<(usize, Spatial)>,
}

impl Body {
    fn new(arm: &Arm, body: usize) -> Self {
        let (joint, (leader, factor)) = (arm.body(body).0, arm.leader(body));
        let rotation = Matrix3::from(joint.rotation);
        let origin = Vector3::from(joint.origin);
        let direction = Vector3::from(joint.axis);
        let axis = match joint.slides {
            true => Spatial { linear: direction, ..Spatial::default() },
            false => Spatial { angular: direction, ..Spatial::default() },
        };
        let cross = axis.angular.cross_matrix();
        let square = rotation * cross * cross;
        let shifts = [origin, rotation * axis.linear];
        let axis = Spatial { angular: factor * axis.angular, linear: factor * axis.linear };
        let mut jacobian = Vec::new();
        for (joint, _) in arm.chain(body).map(|body| arm.leader(body)) {
            if jacobian.iter().all(|&(other, _)| other != joint) {
                jacobian.push((joint, axis));
            }
        }
        Self {
            parent: joint.parent,
            slides: joint.slides,
            joint: leader,
            factor,
            axis,
            turns: [rotation + square, rotation * cross, -square],
            shifts,
            rotation,
            origin,
            angular_velocity: Vector3::zeros(),
            acceleration: Spatial::default(),
            jacobian,
        }
    }

    /// The twist of its parent, in its own frame.
    #[inline]
    fn inherit(&self, twist: &Spatial) -> Spatial {
        Spatial {
            angular: self.rotation.tr_mul(&twist.angular),
            linear: self.rotation.tr_mul(&(twist.linear + twist.angular.cross(&self.origin))),
        }
    }
}

/// The momentum of a body at this twist, or the wrench that gives it this acceleration from rest.
#[inline]
fn apply(inertia: &Inertia, motion: &Spatial) -> Spatial {
    let moment = inertia.moment();
    Spatial {
        angular: inertia.tensor() * motion.angular + moment.cross(&motion.linear),
        linear: inertia.mass() * motion.linear + motion.angular.cross(&moment),
    }
}

/// Where the bodies are, and how they move. It holds no mass but a linkage's, which never changes.
#[derive(Debug, Clone)]
pub struct Kinematics {
    bodies: Vec<Body>,
    /// The bodies, each after its parent.
    order: Vec<usize>,
    followers: Vec<Inertia>,
}

impl Kinematics {
    pub fn new(arm: &Arm) -> Self {
        let bodies = (0..arm.bodies()).map(|body| Body::new(arm, body)).collect();
        let mut order: Vec<_> = (0..arm.bodies()).collect();
        order.sort_by_key(|&body| arm.chain(body).count());
        Self { bodies, order, followers: arm.followers.iter().map(|it| it.inertia).collect() }
    }

    /// The bodies that have a motor, and parameters to learn.
    fn driven(&self) -> &[Body] {
        &self.bodies[..self.bodies.len() - self.followers.len()]
    }

    /// `body`, and then each body that carries it.
    fn chain(&self, body: Option<usize>) -> impl Iterator<Item = &Body> {
        let at = |body: Option<usize>| body.map(|body| &self.bodies[body]);
        std::iter::successors(at(body), move |body| at(body.parent))
    }

    pub fn place(&mut self, positions: &[f64]) {
        for body in &mut self.bodies {
            let position = body.factor * positions[body.joint];
            if body.slides {
                body.origin = body.shifts[0] + position * body.shifts[1];
            } else {
                let (sin, cos) = position.sin_cos();
                body.rotation = body.turns[0] + sin * body.turns[1] + cos * body.turns[2];
            }
        }
    }

    /// After [`place`](Self::place), a point of a joint's frame in the base's.
    pub fn locate(&self, joint: Option<usize>, point: [f64; 3]) -> [f64; 3] {
        let outward = |point, body: &Body| body.rotation * point + body.origin;
        self.chain(joint).fold(Vector3::from(point), outward).into()
    }

    /// After [`place`](Self::place), writes each body in the base's frame.
    #[inline]
    pub fn unfold(&self, velocities: &[f64], placed: &mut [Placed]) {
        let base = Placed::base();
        for &index in &self.order {
            let body = &self.bodies[index];
            let parent = body.parent.map_or(&base, |parent| &placed[parent]);
            let (position, rotation) =
                (parent.locate(&body.origin), parent.pose.rotation * body.rotation);
            let angular = rotation * body.axis.angular;
            let linear = rotation * body.axis.linear + position.cross(&angular);
            let (axis, carried) = (Spatial { angular, linear }, &parent.twist);
            let turning = Spatial {
                angular: carried.angular.cross(&angular),
                linear: carried.angular.cross(&linear) + carried.linear.cross(&angular),
            };
            let velocity = velocities[body.joint];
            let (twist, bias) =
                (carried.plus(velocity, &axis), parent.bias.plus(velocity, &turning));
            placed[index] = Placed { pose: Pose { position, rotation }, axis, twist, bias };
        }
    }

    /// After [`unfold`](Self::unfold), each joint that moves `body`, with the twist that a unit
    /// velocity there gives it.
    #[inline]
    pub fn axes<'a>(
        &'a self,
        body: Option<usize>,
        placed: &'a [Placed],
    ) -> impl Iterator<Item = (usize, &'a Spatial)> {
        let chain = std::iter::successors(body, |&body| self.bodies[body].parent);
        chain.map(|body| (self.bodies[body].joint, &placed[body].axis))
    }

    /// After [`place`](Self::place), a link's pose and its Jacobian, in the base's frame.
    #[inline]
    pub fn frame(&self, link: &Link) -> (Pose, Jacobian) {
        let (mut position, mut rotation) = (Vector3::from(link.origin), link.rotation);
        let mut own = [Spatial::default(); MAX_JOINTS];
        for Body { joint, axis, rotation: turn, origin, .. } in self.chain(link.joint) {
            own[*joint].linear += rotation.tr_mul(&(axis.linear + axis.angular.cross(&position)));
            own[*joint].angular += rotation.tr_mul(&axis.angular);
            (position, rotation) = (turn * position + origin, turn * rotation);
        }
        let mut jacobian = Jacobian::new(self.driven().len());
        for (j, twist) in own[..self.driven().len()].iter().enumerate() {
            let [linear, angular] = [rotation * twist.linear, rotation * twist.angular];
            let column = linear.iter().chain(&angular);
            jacobian.rows.iter_mut().zip(column).for_each(|(row, entry)| row[j] = *entry);
        }
        (Pose { position, rotation }, jacobian)
    }

    /// After [`place`](Self::place), finds each body's Jacobian.
    pub fn differentiate(&mut self) {
        for &joint in &self.order {
            let Some(parent) = self.bodies[joint].parent else { continue };
            let Ok([body, parent]) = self.bodies.get_disjoint_mut([joint, parent]) else {
                continue;
            };
            let mut column = 0;
            for (joint, twist) in &parent.jacobian {
                let Spatial { angular, linear } = body.inherit(twist);
                if *joint == body.joint {
                    let (angular, linear) =
                        (angular + body.axis.angular, linear + body.axis.linear);
                    body.jacobian[0].1 = Spatial { angular, linear };
                } else {
                    column += 1;
                    body.jacobian[column].1 = Spatial { angular, linear };
                }
            }
        }
    }

    /// After [`differentiate`](Self::differentiate), the most effort that a unit force can give each
    /// joint, if it acts within `hand` of a joint's origin.
    #[inline]
    pub fn levers(&self, hand: f64) -> PerJoint {
        let mut levers = [0.0f64; MAX_JOINTS];
        for (joint, twist) in self.bodies.iter().flat_map(|body| &body.jacobian) {
            levers[*joint] = levers[*joint].max(twist.linear.norm_squared());
        }
        for (lever, body) in levers.iter_mut().zip(self.driven()) {
            *lever = if body.slides { 1.0 } else { lever.sqrt() + hand };
        }
        levers
    }

    /// After [`place`](Self::place), the outward pass.
    pub fn accelerate(&mut self, velocities: &[f64], accelerations: &[f64]) {
        self.accelerate_under(Vector3::z() * GRAVITY, velocities, accelerations);
    }

    /// The same, where gravity is the opposite of `up`.
    pub fn accelerate_under(
        &mut self,
        up: Vector3<f64>,
        velocities: &[f64],
        accelerations: &[f64],
    ) {
        let base = Spatial { linear: up, ..Spatial::default() };
        for &joint in &self.order {
            let parent = self.bodies[joint].parent.map(|parent| &self.bodies[parent]);
            let spin = parent.map_or(Vector3::zeros(), |parent| parent.angular_velocity);
            let mut carried = parent.map_or(base, |parent| parent.acceleration);
            let body = &mut self.bodies[joint];
            carried.linear += spin.cross(&spin.cross(&body.origin));
            let spin = body.rotation.tr_mul(&spin);
            let Spatial { mut angular, mut linear } = body.inherit(&carried);
            let (axis, joint) = (&body.axis, body.joint);
            let velocity = velocities[joint];
            if body.slides {
                linear +=
                    accelerations[joint] * axis.linear + 2.0 * velocity * spin.cross(&axis.linear);
            } else {
                angular +=
                    accelerations[joint] * axis.angular + velocity * spin.cross(&axis.angular);
            }
            body.angular_velocity = spin + velocity * axis.angular;
            body.acceleration = Spatial { angular, linear };
        }
    }

    /// After [`accelerate`](Self::accelerate), the inward pass: the effort in each joint.
    pub fn efforts(&self, inertias: &[Inertia]) -> PerJoint {
        let mut efforts = [0.0; MAX_JOINTS];
        let mut loads = [Spatial::default(); MAX_JOINTS];
        for &joint in self.order.iter().rev() {
            let body = &self.bodies[joint];
            let inertia =
                inertias.get(joint).unwrap_or_else(|| &self.followers[joint - inertias.len()]);
            let spin = &body.angular_velocity;
            let mut wrench = apply(inertia, &body.acceleration);
            wrench.angular += loads[joint].angular + spin.cross(&(inertia.tensor() * spin));
            wrench.linear += loads[joint].linear + spin.cross(&spin.cross(&inertia.moment()));
            efforts[body.joint] += body.axis.dot(&wrench);
            if let Some(parent) = body.parent {
                let force = body.rotation * wrench.linear;
                loads[parent].linear += force;
                loads[parent].angular += body.rotation * wrench.angular + body.origin.cross(&force);
            }
        }
        efforts
    }

    /// After [`differentiate`](Self::differentiate), writes M = Σ JᵀIJ.
    pub fn mass_matrix(&self, inertias: &[Inertia], matrix: &mut [PerJoint]) {
        matrix.fill([0.0; MAX_JOINTS]);
        for (body, inertia) in self.bodies.iter().zip(inertias.iter().chain(&self.followers)) {
            for (column, (j, twist)) in body.jacobian.iter().enumerate() {
                let momentum = apply(inertia, twist);
                for (k, other) in &body.jacobian[column..] {
                    matrix[*j][*k] += other.dot(&momentum);
                }
            }
        }
        // Each product went to one side of the diagonal.
        for j in 1..inertias.len() {
            let (above, rest) = matrix.split_at_mut(j);
            for (row, entry) in above.iter_mut().zip(&mut rest[0]) {
                *entry += row[j];
                row[j] = *entry;
            }
        }
    }

    /// After both passes outward, the blocks of the regressor Y in τ = Yπ that are not zero. `each`
    /// hears a joint, a body that it moves, and the factors of that body's parameters.
    pub fn regressor(&self, mut each: impl FnMut(usize, usize, Factors)) {
        for body in 0..self.driven().len() {
            self.regressor_of(body, |joint, factors| each(joint, body, factors));
        }
    }

    /// Those of one body.
    #[inline]
    pub fn regressor_of(&self, body: usize, mut each: impl FnMut(usize, Factors)) {
        let Body { jacobian, angular_velocity, acceleration, .. } = &self.bodies[body];
        for (joint, twist) in jacobian {
            each(*joint, power(twist, angular_velocity, acceleration));
        }
    }

    /// Likewise for directionᵀY, which is affine in further accelerations. `each` hears the joint
    /// whose acceleration it is, or `None` for the part without any.
    pub fn project(&self, direction: &[f64], mut each: impl FnMut(Option<usize>, usize, Factors)) {
        for (index, body) in self.driven().iter().enumerate() {
            let mut twist = Spatial::default();
            for (joint, column) in &body.jacobian {
                twist.angular += direction[*joint] * column.angular;
                twist.linear += direction[*joint] * column.linear;
            }
            each(None, index, power(&twist, &body.angular_velocity, &body.acceleration));
            for (joint, column) in &body.jacobian {
                each(Some(*joint), index, power_from_rest(&twist, column));
            }
        }
    }
}

/// One for each inertial parameter.
type Factors = [f64; Inertia::PARAMETERS];

/// The factors of a body's parameters in twist·wrench, for the wrench that gives it this motion.
#[inline]
fn power(twist: &Spatial, spin: &Vector3<f64>, acceleration: &Spatial) -> Factors {
    let mut factors = power_from_rest(twist, acceleration);
    let moment = spin.cross(&spin.cross(&twist.linear));
    let tensor = bilinear(&twist.angular.cross(spin), spin);
    factors[1..].iter_mut().zip(moment.iter().chain(&tensor)).for_each(|(sum, x)| *sum += x);
    factors
}

#[inline]
fn power_from_rest(twist: &Spatial, acceleration: &Spatial) -> Factors {
    let Spatial { angular, linear } = acceleration;
    let moment = twist.linear.cross(angular) + linear.cross(&twist.angular);
    let [xx, xy, yy, xz, yz, zz] = bilinear(&twist.angular, angular);
    [twist.linear.dot(linear), moment.x, moment.y, moment.z, xx, xy, yy, xz, yz, zz]
}

/// The factors of a symmetric I's entries in aᵀIb.
#[inline]
fn bilinear(a: &Vector3<f64>, b: &Vector3<f64>) -> [f64; 6] {
    let pair = |i: usize, j: usize| a[i] * b[j] + a[j] * b[i];
    [a.x * b.x, pair(0, 1), a.y * b.y, pair(0, 2), pair(1, 2), a.z * b.z]
}
