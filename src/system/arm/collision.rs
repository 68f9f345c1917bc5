//! The `collision` section, and the URDF's geometry.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use nalgebra::{Isometry3, Quaternion, UnitQuaternion};
use serde::Deserialize;

use super::source;
use crate::collision::{Body, Cell, Name, Obstacle, Obstacles, Outline, USUAL_CLEARANCE};
use crate::error::{Error, Result, Within, require};
use crate::files;
use crate::robot::State;
use crate::robot::arm::{Arm, Link};
use crate::robot::urdf::{self, Collision, Geometry, Shape, UrdfError};
use crate::system::yaml::{List, Number, Short, Table, Text};

/// In metres: the default, and the most.
const CLEARANCE: [f64; 2] = [USUAL_CLEARANCE, 0.5];
/// The bodies that a process remembers, since a fit takes far longer than the rest of a file.
const REMEMBERED: usize = 8;

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "`none`, or a mapping such as {clearance: 0.005}")]
pub struct CollisionSection {
    clearance: Option<Number>,
    srdf: Option<Text>,
    #[serde(default)]
    obstacles: Table<Solid>,
    #[serde(default)]
    held: Table<Solid>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a mapping such as {sphere: 0.1, position: [0, 0, 1]}")]
struct Solid {
    sphere: Option<Number>,
    r#box: Option<List<Number>>,
    cylinder: Option<List<Number>>,
    position: Option<List<Number>>,
    orientation: Option<List<Number>>,
    link: Option<Text>,
}

/// A URDF's geometry, for each link, and the folder at which its paths start.
pub struct Drawing {
    pub collisions: Vec<Result<Vec<Collision>, UrdfError>>,
    pub folder: PathBuf,
}

/// The cell, unless the arm has no geometry, and a warning of what could not be read. `folder` is
/// the system file's.
pub fn build(
    section: Option<Short<CollisionSection>>,
    (arm, states, tool): (&Arm, &[State], &Link),
    drawing: Drawing,
    folder: &Path,
) -> Result<(Option<Cell>, Option<String>)> {
    let (is_asked, section) = match section {
        None => (false, CollisionSection::default()),
        Some(Short::Full(section)) => (true, section),
        Some(Short::Value(word)) => {
            require!(word == "none", "collision: must be `none` or a mapping, and is `{word}`");
            return Ok((None, None));
        }
    };
    let (mut outlines, mut unread) = (Vec::new(), Vec::new());
    for (link, collisions) in arm.links.iter().zip(&drawing.collisions) {
        match outline(link, collisions, &drawing.folder).within(format!("link `{}`", link.name)) {
            Ok(outline) => outlines.push(outline),
            Err(error) if is_asked => return Err(error.within("collision")),
            Err(error) => unread.push((&link.name[..], error)),
        }
    }
    for (name, solid) in &section.held.0 {
        outlines.push(solid.held(name, arm, tool).within(format!("collision.held.{name}"))?);
    }
    outlines.retain(|outline| !outline.is_empty());
    let warning = unread.first().map(|(_, error)| {
        let links: Vec<_> = unread.iter().map(|entry| entry.0).collect();
        format!(
            "robot.urdf: nothing keeps `{}` from a collision: {error}. `collision: none` says that \
             this is meant",
            links.join("`, `")
        )
    });
    if outlines.is_empty() {
        require!(!is_asked, "collision: no link of the URDF has `<collision>` geometry");
        return Ok((None, warning));
    }
    match section.cell((arm, states), outlines, folder).within_field("collision") {
        Ok((cell, doubt)) => Ok((Some(cell), warning.or(doubt))),
        Err(error) if is_asked => Err(error),
        Err(error) => Ok((None, Some(format!("{error}, so nothing is kept from a collision")))),
    }
}

fn outline(
    link: &Link,
    collisions: &Result<Vec<Collision>, UrdfError>,
    folder: &Path,
) -> Result<Outline> {
    let mut outline = Outline::new(&link.name, link);
    for Collision { origin, geometry } in collisions.as_ref().map_err(UrdfError::clone)? {
        match geometry {
            Geometry::Shape(shape) => outline.add_shape(origin, shape)?,
            Geometry::Mesh { file, scale } => {
                let path = source::locate(file, folder).within(file)?;
                let bytes = files::read_bounded(&path, urdf::MAX_MESH_BYTES)?;
                let extension = path.extension().unwrap_or_default().to_string_lossy();
                let triangles = urdf::triangles(&bytes, &extension).within(path.display())?;
                outline.add_mesh(origin, &triangles, scale).within(path.display())?;
            }
        }
    }
    Ok(outline)
}

impl CollisionSection {
    /// Also returns a warning of what the SRDF names in vain.
    fn cell(
        &self,
        robot: (&Arm, &[State]),
        outlines: Vec<Outline>,
        folder: &Path,
    ) -> Result<(Cell, Option<String>)> {
        let [usual, most] = CLEARANCE;
        let clearance = self.clearance.map_or(usual, |number| number.0);
        require!((0.0..=most).contains(&clearance), "clearance: must be from 0 to {most} m");
        let read = |Text(name): &Text| -> Result<_> {
            let text = source::read(name, folder, &[])?;
            urdf::disabled_pairs(&text).within(name)
        };
        let disabled = self.srdf.as_ref().map(read).transpose().within("srdf")?.unwrap_or_default();
        let links = robot.0.links.iter().map(|it| &it.name);
        let known: Vec<_> = links.chain(outlines.iter().map(|it| &it.name)).collect();
        let unknown = disabled.iter().flatten().find(|name| !known.contains(name));
        let doubt = unknown.map(|name| {
            format!("collision.srdf: the URDF has no link `{name}`, so its pairs disable nothing")
        });
        let (mut obstacles, mut all) = (Vec::new(), Obstacles::new());
        for (name, solid) in &self.obstacles.0 {
            let mut add = || {
                require!(solid.link.is_none(), "an obstacle has no `link`: put it in `held`");
                require!(solid.position.is_some(), "needs a `position`");
                let entry = (Name::new(name)?, solid.obstacle()?);
                all.set(entry.0, &entry.1)?;
                Ok::<_, Error>(entry)
            };
            obstacles.push(add().within(format!("obstacles.{name}"))?);
        }
        let body = remembered(robot, outlines, disabled, clearance).within("links")?;
        Ok((Cell { body, obstacles }, doubt))
    }
}

fn remembered(
    (arm, states): (&Arm, &[State]),
    outlines: Vec<Outline>,
    disabled: Vec<[String; 2]>,
    clearance: f64,
) -> Result<Arc<Body>> {
    static BODIES: Mutex<VecDeque<(u64, Arc<Body>)>> = Mutex::new(VecDeque::new());
    let bodies = || BODIES.lock().unwrap_or_else(PoisonError::into_inner);
    let key = Body::digest((arm, states), &outlines, &disabled, clearance);
    if let Some((_, body)) = bodies().iter().find(|entry| entry.0 == key) {
        return Ok(body.clone());
    }
    let body = Arc::new(Body::new((arm, states), &outlines, &disabled, clearance)?);
    let mut bodies = bodies();
    bodies.push_front((key, body.clone()));
    bodies.truncate(REMEMBERED);
    Ok(body)
}

impl Solid {
    fn obstacle(&self) -> Result<Obstacle> {
        let shapes = [
            self.sphere.map(|radius| Shape::Sphere(radius.0)),
            numbers("box", &self.r#box)?.map(Shape::Box),
            numbers("cylinder", &self.cylinder)?.map(Shape::Cylinder),
        ];
        let position = numbers("position", &self.position)?.unwrap_or_default();
        let mut obstacle = Obstacle::new(Shape::one_of(shapes)?, position);
        obstacle.orientation =
            numbers("orientation", &self.orientation)?.unwrap_or(obstacle.orientation);
        obstacle.placed()?;
        Ok(obstacle)
    }

    fn held(&self, name: &str, arm: &Arm, tool: &Link) -> Result<Outline> {
        let wanted = self.link.as_ref().map_or(&tool.name, |link| &link.0);
        let link = arm.links.iter().find(|link| link.name == *wanted);
        let link = link.ok_or_else(|| Error::input(format!("the URDF has no link `{wanted}`")))?;
        let Obstacle { shape, position, orientation, .. } = self.obstacle()?;
        let rotation = UnitQuaternion::from_quaternion(Quaternion::from(orientation));
        let mut outline = Outline::new(name, link);
        outline.add_shape(&Isometry3::from_parts(position.into(), rotation), &shape)?;
        Ok(outline)
    }
}

fn numbers<const COUNT: usize>(
    key: &str,
    list: &Option<List<Number>>,
) -> Result<Option<[f64; COUNT]>> {
    let wrong = |found: Vec<f64>| {
        Error::input(format!("{key}: needs {COUNT} numbers, and has {}", found.len()))
    };
    list.as_ref().map(|list| list.values().try_into().map_err(wrong)).transpose()
}
