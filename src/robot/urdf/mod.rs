//! Reads what a URDF says of the dynamics, and its collision geometry. Its visuals, materials and
//! plugins are never looked at, so a fault in them does no harm.

mod assemble;
mod collada;
mod doubt;
mod error;
mod limits;
mod locks;
mod mesh;
mod shapes;
mod xml;

pub use assemble::{Assembly, Choice};
pub use doubt::Doubt;
pub use error::UrdfError;
pub use limits::Rating;
pub use locks::Lock;
pub use mesh::{MAX_MESH_BYTES, Triangle, triangles};
pub use shapes::{Collision, Geometry, Shape, disabled_pairs, package_name};

use nalgebra::{Isometry3, Matrix3, Quaternion, UnitQuaternion, Vector3};

use crate::error::{Result, Within, ensure};
use xml::Element;

const MAX_LINKS: usize = 4096;

#[derive(Debug)]
pub struct Urdf {
    links: Vec<UrdfLink>,
    joints: Vec<UrdfJoint>,
    misspellings: Vec<Doubt>,
    /// For each link. A fault here leaves the dynamics usable.
    pub collisions: Vec<Result<Vec<Collision>, UrdfError>>,
}

#[derive(Debug, Default)]
struct UrdfLink {
    name: String,
    /// The frame at its centre of mass, and its inertia there.
    centre: Isometry3<f64>,
    mass: f64,
    inertia: Matrix3<f64>,
}

#[derive(Debug)]
struct UrdfJoint {
    name: String,
    kind: String,
    parent: String,
    child: String,
    origin: Isometry3<f64>,
    axis: Vector3<f64>,
    rating: Rating,
    /// The sources of limits that could not be used.
    unread: Vec<&'static str>,
    /// The joint that it follows, with the factor and the offset.
    mimic: Option<(String, f64, f64)>,
}

impl Urdf {
    pub fn parse(text: &str) -> Result<Self> {
        let outermost = xml::parse(text)?;
        let [robot] = &outermost[..] else { return Err(UrdfError::NoRobot.into()) };
        ensure!(robot.name == "robot", UrdfError::NoRobot);
        let parts = robot.all("link").chain(robot.all("joint")).flat_map(|part| &part.children);
        if let Some(found) =
            robot.children.iter().chain(parts).find(|e| e.name.starts_with("xacro:"))
        {
            return Err(UrdfError::Xacro(found.name.clone()).into());
        }
        let interfaces = limits::interfaces(robot);
        let joint = |name: String, element: &Element| {
            let own = interfaces.get(&name[..]).map_or(&[][..], Vec::as_slice);
            joint(name, element, own)
        };
        let (links, joints) = (each(robot, "link", link)?, each(robot, "joint", joint)?);
        let collisions = robot.all("link").map(shapes::collisions).collect();
        Ok(Self { links, joints, misspellings: doubt::misspellings(robot), collisions })
    }
}

impl UrdfJoint {
    /// Whether it has more than one axis.
    fn is_free(&self) -> bool {
        matches!(&*self.kind, "floating" | "planar")
    }

    /// The position between its stops that is nearest to zero.
    fn resting(&self) -> f64 {
        self.rating.stops[0].max(0.0).min(self.rating.stops[1])
    }
}

/// Reads each element of one kind. An error names it.
fn each<T>(
    robot: &Element,
    kind: &'static str,
    read: impl Fn(String, &Element) -> Result<T, UrdfError>,
) -> Result<Vec<T>> {
    let mut names = std::collections::HashSet::new();
    let mut parts = Vec::new();
    for element in robot.all(kind) {
        let name = element.text("name")?;
        ensure!(names.insert(name), UrdfError::Repeated { kind, name: name.into() });
        ensure!(
            parts.len() < MAX_LINKS,
            UrdfError::TooLarge { what: "links or joints", limit: MAX_LINKS }
        );
        parts.push(read(name.into(), element).within(format_args!("{kind} `{name}`"))?);
    }
    Ok(parts)
}

fn origin(element: &Element) -> Result<Isometry3<f64>, UrdfError> {
    let Some(origin) = element.child("origin") else { return Ok(Isometry3::identity()) };
    let [roll, pitch, yaw] = origin.numbers("rpy")?.unwrap_or_default();
    let quaternion = origin.numbers::<4>("quat_xyzw")?;
    let rotation =
        quaternion.and_then(|xyzw| UnitQuaternion::try_new(Quaternion::from(xyzw), 1e-9));
    Ok(Isometry3::from_parts(
        origin.numbers::<3>("xyz")?.unwrap_or_default().into(),
        rotation.unwrap_or(UnitQuaternion::from_euler_angles(roll, pitch, yaw)),
    ))
}

fn link(name: String, element: &Element) -> Result<UrdfLink, UrdfError> {
    let Some(inertial) = element.child("inertial") else {
        return Ok(UrdfLink { name, ..UrdfLink::default() });
    };
    let mass = inertial.required_child("mass")?.number("value")?;
    let tensor = inertial.required_child("inertia")?;
    let mut inertia = Matrix3::zeros();
    let keys = ["ixx", "ixy", "ixz", "ixy", "iyy", "iyz", "ixz", "iyz", "izz"];
    for (entry, key) in inertia.iter_mut().zip(keys) {
        *entry = tensor.number(key)?;
    }
    // Exporters round a moment of zero to either side.
    ensure!(mass >= 0.0 && inertia.diagonal().min() > -1e-12, UrdfError::NegativeInertia);
    Ok(UrdfLink { name, centre: origin(inertial)?, mass, inertia })
}

fn joint(name: String, element: &Element, interfaces: &[&Element]) -> Result<UrdfJoint, UrdfError> {
    let kind = element.text("type")?;
    let kinds = ["revolute", "continuous", "prismatic", "fixed", "floating", "planar"];
    ensure!(kinds.contains(&kind), UrdfError::JointType(kind.into()));
    let axis = element.child("axis").filter(|_| kind != "fixed").map(|axis| axis.numbers("xyz"));
    let mimic = element.child("mimic").map(|mimic| {
        let [factor] = mimic.numbers("multiplier")?.unwrap_or([1.0]);
        Ok((mimic.text("joint")?.into(), factor, element.number_in("mimic", "offset")?))
    });
    let limits::Limits { rating, unread } =
        limits::read(element, kind == "continuous", interfaces)?;
    Ok(UrdfJoint {
        name,
        kind: kind.into(),
        parent: element.required_child("parent")?.text("link")?.into(),
        child: element.required_child("child")?.text("link")?.into(),
        origin: origin(element)?,
        axis: axis.transpose()?.flatten().unwrap_or([1.0, 0.0, 0.0]).into(),
        rating,
        unread,
        mimic: mimic.transpose()?,
    })
}
