//! A system file under a host that knows the rate and the URDF, as ros2_control's manager does.

use std::path::Path;

use serde::Deserialize;
use serde_yaml::Value;

use super::arm::ArmFile;
use super::file::SystemFile;
use super::settings::ControllerSection;
use super::{System, yaml};
use crate::error::{Error, Result, Within};

/// The keys that the host has a say in.
#[derive(Deserialize)]
struct Outline {
    states: Option<Value>,
    #[serde(default)]
    robot: Value,
    controller: Option<serde_yaml::Mapping>,
}

impl System {
    /// `rate_hz` takes the place of the file's. `urdf` serves an arm whose file names none.
    pub(crate) fn load_hosted(
        path: &Path,
        urdf: Option<&str>,
        rate_hz: Option<f64>,
    ) -> Result<Self> {
        let text = Self::text_of(path)?;
        // A file without an outline has a mistake, which the full reading words better.
        match yaml::read::<Outline>(&text).ok().filter(|_| urdf.is_some() || rate_hz.is_some()) {
            Some(outline) => outline.build(&text, path, urdf, rate_hz).within(path.display()),
            None => Self::parse_as(&text, path),
        }
    }
}

impl Outline {
    fn build(
        self,
        text: &str,
        path: &Path,
        urdf: Option<&str>,
        rate_hz: Option<f64>,
    ) -> Result<System> {
        if ArmFile::is(text) || (self.states.is_none() && urdf.is_some()) {
            let mut file = yaml::read::<ArmFile>(text)?;
            file.controller = self.settings_at(rate_hz)?.or(file.controller);
            let urdf = urdf.filter(|_| self.robot["urdf"].is_null());
            file.build(text, path.parent().unwrap_or(Path::new("")), urdf)
        } else {
            let mut file = yaml::read::<SystemFile>(text)?;
            file.controller = self.settings_at(rate_hz)?.or(file.controller);
            file.build(text)
        }
    }

    /// The section as if it gave that rate, from which several of its defaults follow.
    fn settings_at(&self, rate_hz: Option<f64>) -> Result<Option<ControllerSection>> {
        let Some(rate_hz) = rate_hz else { return Ok(None) };
        let mut section = self.controller.clone().unwrap_or_default();
        section.insert("rate_hz".into(), rate_hz.into());
        yaml::read(&serde_yaml::to_string(&section).map_err(Error::failed)?).within("controller")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rate_brings_its_defaults_and_the_files_own_urdf_wins() {
        let system = System::load_hosted("config/arm6.yaml".as_ref(), Some("<a/>"), Some(10.0));
        let System { controller, robot, .. } = system.unwrap();
        assert_eq!((controller.rate_hz, controller.state_timeout), (10.0, 0.3));
        assert_eq!(robot.inputs.len(), 6);
    }

    #[test]
    fn equations_keep_their_other_settings() {
        let system = System::load_hosted("config/pendulum.yaml".as_ref(), Some("<a/>"), Some(1e3));
        let settings = system.unwrap().controller;
        assert_eq!((settings.rate_hz, settings.decay_rate), (1e3, 5.0));
    }
}
