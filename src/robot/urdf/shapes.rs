//! The links' `<collision>` elements, and the pairs of links that an SRDF disables.

use nalgebra::{Isometry3, Vector3};

use super::xml::{self, Element};
use super::{UrdfError, origin};

type Result<T> = std::result::Result<T, UrdfError>;

/// A solid whose centre is its origin. Its sizes are in metres.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Shape {
    /// Its radius.
    Sphere(f64),
    /// The lengths of its sides.
    Box([f64; 3]),
    /// Its radius, and its length along z.
    Cylinder([f64; 2]),
}

#[derive(Debug, Clone)]
pub enum Geometry {
    Shape(Shape),
    Mesh { file: String, scale: Vector3<f64> },
}

#[derive(Debug, Clone)]
pub struct Collision {
    /// In the link's frame.
    pub origin: Isometry3<f64>,
    pub geometry: Geometry,
}

pub(super) fn collisions(link: &Element) -> Result<Vec<Collision>> {
    let read = |it| Ok(Collision { origin: origin(it)?, geometry: geometry(it)? });
    link.all("collision").map(read).collect()
}

fn geometry(collision: &Element) -> Result<Geometry> {
    let element = collision.required_child("geometry")?.children.first();
    let element = element.ok_or_else(|| UrdfError::Geometry("nothing".into()))?;
    Ok(Geometry::Shape(match &*element.name {
        "sphere" => Shape::Sphere(element.number("radius")?),
        "box" => Shape::Box(element.numbers("size")?.ok_or_else(|| element.lacks("size"))?),
        "cylinder" => Shape::Cylinder([element.number("radius")?, element.number("length")?]),
        "mesh" => {
            let scale = element.numbers("scale")?.unwrap_or([1.0; 3]).into();
            return Ok(Geometry::Mesh { file: element.text("filename")?.into(), scale });
        }
        other => return Err(UrdfError::Geometry(format!("`<{other}>`"))),
    }))
}

/// The links of each `<disable_collisions>`.
pub fn disabled_pairs(srdf: &str) -> Result<Vec<[String; 2]>> {
    let outermost = xml::parse(srdf)?;
    let robot = outermost.iter().find(|it| it.name == "robot").ok_or(UrdfError::NoSrdf)?;
    let pair = |it: &Element| Ok([it.text("link1")?.into(), it.text("link2")?.into()]);
    robot.all("disable_collisions").map(pair).collect()
}

/// That of a `package.xml`.
pub fn package_name(manifest: &str) -> Option<String> {
    Some(xml::parse(manifest).ok()?.first()?.child("name")?.content.clone())
}
