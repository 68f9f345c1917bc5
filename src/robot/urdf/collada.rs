//! A DAE file's meshes, and where it places them. mesh-loader would apply nested nodes and the unit in
//! the wrong order, place each geometry only once, and panic on a damaged file.

use std::collections::HashMap;
use std::str::FromStr;

use mesh_loader::Mesh;
use nalgebra::{Matrix4, Vector3};

use super::xml::{self, Element};
use crate::error::{Error, Result, Within, require};

/// A geometry's id, and its transform into metres.
pub type Instance = (String, Matrix4<f64>);

/// The instances, and the meshes by their ids. As in RViz, `up_axis` turns nothing.
pub fn read(text: &str) -> Result<(Vec<Instance>, HashMap<String, Mesh>)> {
    let outermost = xml::parse(text)?;
    let root = outermost.first().ok_or_else(|| Error::input("is damaged: it is empty"))?;
    let unit = root.child("asset").and_then(|asset| asset.child("unit")?.text("meter").ok());
    let [metres] = numbers("unit", unit.unwrap_or("1"))?;
    require!(metres > 0.0, "is damaged: its `<unit>` is not above zero");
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
    let mut meshes = HashMap::new();
    for geometry in root.all("library_geometries").flat_map(|it| it.all("geometry")) {
        let mesh = geometry.child("mesh").map(mesh).transpose().within("is damaged")?;
        meshes.extend(geometry.text("id").ok().map(Into::into).zip(mesh));
    }
    Ok((instances, meshes))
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
    let values = list(name, text).ok().and_then(|values| values.try_into().ok());
    values.ok_or_else(|| Error::input(format!("is damaged: `<{name}>` needs {COUNT} number(s)")))
}

/// Some exporters write a decimal comma.
fn list<T: FromStr>(name: &str, text: &str) -> Result<Vec<T>> {
    let words = text.replace(',', ".");
    let values: Option<_> = words.split_whitespace().map(|word| word.parse().ok()).collect();
    values.ok_or_else(|| Error::input(format!("`<{name}>` holds something other than its numbers")))
}

fn input<'a>(element: &'a Element, semantic: &str) -> Result<&'a Element> {
    let found = element.all("input").find(|it| it.text("semantic").is_ok_and(|it| it == semantic));
    found.ok_or_else(|| Error::input(format!("`<{}>` has no {semantic} input", element.name)))
}

fn mesh(element: &Element) -> Result<Mesh> {
    let url = input(element.required_child("vertices")?, "POSITION")?.text("source")?;
    let source = element.all("source").find(|it| it.text("id").ok() == url.strip_prefix('#'));
    let source = source.ok_or_else(|| Error::input(format!("it has no source `{url}`")))?;
    let values = list("float_array", &source.required_child("float_array")?.content)?;
    let accessor = source.required_child("technique_common")?;
    let stride = accessor.number_in("accessor", "stride")? as usize;
    let values: &[f32] =
        values.get(accessor.number_in("accessor", "offset")? as usize..).unwrap_or(&[]);
    require!(
        stride >= 3 && values.len().is_multiple_of(stride),
        "the positions do not fit their `stride`"
    );
    let mut mesh = Mesh::default();
    mesh.vertices = values.chunks_exact(stride).map(|it| [it[0], it[1], it[2]]).collect();
    let kinds = ["triangles", "polylist", "polygons", "trifans", "tristrips"];
    for part in element.children.iter().filter(|it| kinds.contains(&&it.name[..])) {
        let offsets = part.all("input").map(|it| Ok(it.number("offset")? as usize));
        let last = offsets.collect::<Result<Vec<_>>>()?.into_iter().max().unwrap_or(0);
        let own = input(part, "VERTEX")?.number("offset")? as usize;
        let counts = part.child("vcount").map(|it| list("vcount", &it.content)).transpose()?;
        let (counts, holed) = (&mut counts.into_iter().flatten(), part.all("ph"));
        let mut missing = part.number("count").unwrap_or(0.0);
        for indices in part.all("p").chain(holed.flat_map(|it| it.all("p"))) {
            let all = list::<u32>("p", &indices.content)?.into_iter().skip(own);
            let all: Vec<_> = all.step_by(last.saturating_add(1)).collect();
            let has_all = all.iter().all(|&index| (index as usize) < mesh.vertices.len());
            require!(has_all, "`<p>` names a vertex that it does not have");
            let mut rest = &all[..];
            while !rest.is_empty() {
                let usual = if part.name == "triangles" { 3 } else { rest.len() };
                let face = rest.split_off(..counts.next().unwrap_or(usual));
                let face = face.ok_or_else(|| Error::input("`<p>` ends within a face"))?;
                let apex = |k: usize| if part.name == "tristrips" { face[k - 2] } else { face[0] };
                mesh.faces.extend((2..face.len()).map(|k| [apex(k), face[k - 1], face[k]]));
                missing -= 1.0;
            }
        }
        require!(missing <= 0.0, "`<{}>` has fewer faces than its `count`", part.name);
    }
    Ok(mesh)
}
