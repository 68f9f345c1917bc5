//! Where a DAE file places its geometries. mesh-loader would apply nested nodes and the unit in the
//! wrong order, and place each geometry only once.

use nalgebra::{Matrix4, Vector3};

use super::xml::{self, Element};
use crate::error::{Error, Result, require};

/// A geometry's id, and its transform into metres.
pub type Instance = (String, Matrix4<f64>);

/// The instances, and the text without its scene. As in RViz, `up_axis` turns nothing.
pub fn split(text: &str) -> Result<(Vec<Instance>, String)> {
    let outermost = xml::parse(text)?;
    let root = outermost.first().ok_or_else(|| Error::input("is damaged: it is empty"))?;
    require_honest(root, text.len())?;
    let unit = root.child("asset").and_then(|asset| asset.child("unit")?.text("meter").ok());
    let [metres] = numbers("unit", unit.unwrap_or("1"))?;
    let mut scenes = root.all("library_visual_scenes").flat_map(|it| it.all("visual_scene"));
    let chosen =
        root.child("scene").and_then(|it| it.child("instance_visual_scene")?.text("url").ok());
    let scene =
        scenes.find(|it| chosen.is_none_or(|url| url.strip_prefix('#') == it.text("id").ok()));
    let mut instances = Vec::new();
    place(
        scene.ok_or_else(|| Error::input("has no scene"))?,
        Matrix4::new_scaling(metres),
        &mut instances,
    )?;
    Ok((instances, text.replace("library_visual_scenes", "extra")))
}

fn place(node: &Element, mut transform: Matrix4<f64>, instances: &mut Vec<Instance>) -> Result<()> {
    for child @ Element { name, content, .. } in &node.children {
        match &name[..] {
            "matrix" => transform *= Matrix4::from_row_slice(&numbers::<16>(name, content)?),
            "translate" => {
                transform *= Matrix4::new_translation(&numbers::<3>(name, content)?.into())
            }
            "scale" => {
                transform *= Matrix4::new_nonuniform_scaling(&numbers::<3>(name, content)?.into())
            }
            "rotate" => {
                let [x, y, z, degrees] = numbers(name, content)?;
                let axis = Vector3::new(x, y, z).try_normalize(0.0).unwrap_or_default();
                transform *= Matrix4::new_rotation(axis * degrees.to_radians());
            }
            "node" => place(child, transform, instances)?,
            "instance_geometry" => {
                instances.push((child.text("url")?.trim_start_matches('#').into(), transform));
            }
            "instance_node" | "instance_controller" | "lookat" | "skew" => {
                return Err(Error::input(format!(
                    "has `<{name}>`, which is not read: export it as STL"
                )));
            }
            _ => {}
        }
    }
    Ok(())
}

fn numbers<const COUNT: usize>(name: &str, text: &str) -> Result<[f64; COUNT]> {
    let words = text.split_whitespace().take(COUNT + 1);
    let values: Option<Vec<_>> = words.map(|word| word.replace(',', ".").parse().ok()).collect();
    let values = values.and_then(|values| values.try_into().ok());
    values.ok_or_else(|| Error::input(format!("is damaged: `<{name}>` needs {COUNT} number(s)")))
}

/// mesh-loader reserves the room that a file's counts claim.
fn require_honest(element: &Element, bytes: usize) -> Result<()> {
    let name = &element.name;
    let claims = ["count", "stride", "offset", "set"].map(|key| element.text(key).unwrap_or(""));
    let corners = element.content.split_whitespace().take_while(|_| name == "vcount");
    let claimed: f64 =
        claims.into_iter().chain(corners).flat_map(str::parse::<f64>).map(f64::abs).sum();
    require!(claimed <= bytes as f64, "is damaged: `<{name}>` claims more than the file holds");
    element.children.iter().try_for_each(|child| require_honest(child, bytes))
}
