//! The triangles of an STL, OBJ or DAE file.

use std::collections::HashSet;
use std::io;
use std::panic::catch_unwind;

use nalgebra::Vector3;

use super::xml::{self, Element};
use crate::error::{Error, Result, require};
use crate::files;

pub const MAX_MESH_BYTES: usize = 64 << 20;
const MAX_TRIANGLES: usize = 1_000_000;

pub type Triangle = [Vector3<f64>; 3];

/// `extension` names the format. No other file is opened.
pub fn triangles(bytes: &[u8], extension: &str) -> Result<Vec<Triangle>> {
    // mesh-loader panics on some damaged files, such as one with an index past its vertices.
    let scene = match &*extension.to_ascii_lowercase() {
        "stl" => catch_unwind(|| mesh_loader::stl::from_slice(bytes)),
        "obj" => {
            let no_file = |_: &_| Err::<Vec<u8>, _>(io::ErrorKind::NotFound.into());
            catch_unwind(|| mesh_loader::obj::from_slice(bytes, None, no_file))
        }
        "dae" => {
            let text = files::decode(bytes);
            for element in &xml::parse(&text)? {
                require_plain(element, text.len(), &mut HashSet::new())?;
            }
            catch_unwind(|| mesh_loader::collada::from_str(&text))
        }
        _ => return Err(Error::input("is no STL, OBJ or DAE file, by its name")),
    };
    let scene = scene.map_err(|_| Error::input("is damaged"))?;
    let meshes = scene.map_err(|why| Error::input(format!("is damaged: {why}")))?.meshes;
    let count: usize = meshes.iter().map(|mesh| mesh.faces.len()).sum();
    require!(count > 0, "has no triangles");
    require!(count <= MAX_TRIANGLES, "has {count} triangles, and the limit is {MAX_TRIANGLES}");
    let corners = meshes.iter().flat_map(|mesh| {
        let corner = |&index: &u32| Some(Vector3::from(*mesh.vertices.get(index as usize)?).cast());
        mesh.faces.as_flattened().iter().map(corner)
    });
    let corners = corners.map(|it| it.filter(|it| it.iter().all(|x: &f64| x.is_finite())));
    let corners: Option<Vec<_>> = corners.collect();
    let corners = corners.ok_or_else(|| Error::input("has a vertex that is not finite"))?;
    Ok(corners.as_chunks().0.into())
}

/// mesh-loader reserves the room that a file's counts claim, and places each geometry only once.
fn require_plain<'a>(
    element: &'a Element,
    bytes: usize,
    seen: &mut HashSet<&'a str>,
) -> Result<()> {
    let name = &element.name[..];
    let claims = ["count", "stride", "offset", "set"].map(|key| element.text(key).unwrap_or(""));
    let corners = element.content.split_whitespace().filter(|_| name == "vcount");
    let claimed: f64 = claims.into_iter().chain(corners).flat_map(str::parse::<f64>).sum();
    require!(claimed <= bytes as f64, "is damaged: `<{name}>` claims more than the file holds");
    let is_copy = name == "instance_geometry" && !seen.insert(element.text("url")?);
    require!(
        !is_copy && name != "instance_node",
        "places copies with `<{name}>`, which are not read: export it as one mesh"
    );
    element.children.iter().try_for_each(|child| require_plain(child, bytes, seen))
}
