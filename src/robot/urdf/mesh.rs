//! The triangles of an STL, OBJ or DAE file.

use std::io;

use mesh_loader::{Mesh, Scene};
use nalgebra::{Matrix4, Point3, Vector3};

use super::collada;
use crate::error::{Error, Result, require};
use crate::files;

pub const MAX_MESH_BYTES: usize = 64 << 20;
const MAX_TRIANGLES: usize = 1_000_000;

pub type Triangle = [Vector3<f64>; 3];

/// `extension` names the format. No other file is opened.
pub fn triangles(bytes: &[u8], extension: &str) -> Result<Vec<Triangle>> {
    let meshes = match &*extension.to_ascii_lowercase() {
        // mesh-loader needs a space after the first word, which a solid with no name may lack.
        "stl" if bytes.starts_with(b"solid") && bytes.is_ascii() => {
            load(mesh_loader::stl::from_slice(&[b"solid ", &bytes[5..]].concat()))?
        }
        "stl" => load(mesh_loader::stl::from_slice(bytes))?,
        "obj" => {
            let no_file = |_: &_| Err::<Vec<u8>, _>(io::ErrorKind::NotFound.into());
            load(mesh_loader::obj::from_slice(bytes, None, no_file))?
        }
        "dae" => {
            let (instances, meshes) = collada::read(&files::decode(bytes))?;
            let find = |(id, transform): &collada::Instance| match meshes.get(id) {
                Some(mesh) => Ok((mesh, *transform)),
                None => Err(Error::input(format!("is damaged: it has no mesh `{id}`"))),
            };
            return gather(instances.iter().map(find).collect::<Result<_>>()?);
        }
        _ => return Err(Error::input("is no STL, OBJ or DAE file, by its name")),
    };
    gather(meshes.iter().map(|mesh| (mesh, Matrix4::identity())).collect())
}

fn load(scene: io::Result<Scene>) -> Result<Vec<Mesh>> {
    Ok(scene.map_err(|why| Error::input(format!("is damaged: {why}")))?.meshes)
}

fn gather(placed: Vec<(&Mesh, Matrix4<f64>)>) -> Result<Vec<Triangle>> {
    let count: usize = placed.iter().map(|(mesh, _)| mesh.faces.len()).sum();
    require!(count > 0, "has no triangles");
    require!(count <= MAX_TRIANGLES, "has {count} triangles, and the limit is {MAX_TRIANGLES}");
    let corners = placed.iter().flat_map(|(mesh, transform)| {
        mesh.faces.as_flattened().iter().map(|&index| {
            let corner = Point3::from(*mesh.vertices.get(index as usize)?).cast();
            Some(transform.transform_point(&corner).coords).filter(|it| it.sum().is_finite())
        })
    });
    let corners: Option<Vec<_>> = corners.collect();
    let corners = corners.ok_or_else(|| Error::input("has a vertex that is not finite"))?;
    Ok(corners.as_chunks().0.into())
}
