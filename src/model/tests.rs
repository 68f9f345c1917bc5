//! The model file under damage, and the fingerprint under changes of the system file.

use std::sync::LazyLock;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use sha2::{Digest, Sha256};

use super::Model;
use crate::control::Controller;
use crate::error::Error;
use crate::system::{System, example_text};

macro_rules! stored {
    ($folder:literal) => {
        (
            include_bytes!(concat!("../../tests/fixtures/", $folder, "/model")),
            include_str!(concat!("../../tests/fixtures/", $folder, "/system.yaml")),
        )
    };
}

/// Models of each format, and their system files.
const STORED: [(&[u8], &str); 4] = [stored!("v1"), stored!("v2"), stored!("v2-arm"), stored!("v3")];

/// A model of the example pendulum.
pub fn pendulum_model() -> &'static Model {
    static MODEL: LazyLock<Model> = LazyLock::new(|| Model::from_bytes(STORED[0].0).unwrap());
    &MODEL
}

#[test]
fn a_model_is_written_as_it_was_read() {
    for (stored, _) in STORED {
        let written = Model::from_bytes(stored).unwrap().to_bytes();
        if stored[8] == 2 {
            assert_eq!(written[8], 3);
            assert_eq!(Model::from_bytes(&written).unwrap().to_bytes(), written);
        } else {
            assert_eq!(written, stored);
        }
    }
}

#[test]
fn any_cut_or_changed_byte_is_refused() {
    for (stored, _) in STORED {
        for index in 0..stored.len() {
            let mut changed = stored.to_vec();
            changed[index] ^= 1 << (index % 8);
            for bytes in [&changed[..], &stored[..index]] {
                assert!(matches!(Model::from_bytes(bytes), Err(Error::Input(_))), "byte {index}");
            }
        }
        let later = [&stored[..8], &4u32.to_le_bytes(), &stored[12..]].concat();
        assert!(Model::from_bytes(&later).unwrap_err().to_string().contains("has format 4"));
    }
}

#[test]
fn a_forged_model_is_refused_or_gives_allowed_commands() {
    for (stored, text) in STORED {
        let system = System::parse(text, "stored").unwrap();
        let length = u32::from_le_bytes(*stored[12..].first_chunk().unwrap()) as usize;
        let (header, numbers) = stored[16..stored.len() - 32].split_at(length);
        let (mut rng, mut accepted) = (Pcg64::seed_from_u64(0), 0);
        for _ in 0..3000 {
            let (mut header, mut numbers) = (header.to_vec(), numbers.to_vec());
            if rng.random() {
                let is_number = |byte: &u8| b"0123456789.e-".contains(byte);
                let starts =
                    (1..length).filter(|&i| is_number(&header[i]) && !is_number(&header[i - 1]));
                let start = *starts.collect::<Vec<_>>().choose(&mut rng).unwrap();
                let end = start + header[start..].iter().take_while(|byte| is_number(byte)).count();
                let values =
                    ["0", "-1", "3", "1e308", "1e-320", "99999999999", "null", "[]", "1,1"];
                header.splice(start..end, values.choose(&mut rng).unwrap().bytes());
            } else {
                let value = *[f64::NAN, f64::MAX, -1e150, 0.0, 1e9].choose(&mut rng).unwrap();
                let at = 8 * rng.random_range(0..numbers.len() / 8);
                numbers[at..at + 8].copy_from_slice(&value.to_le_bytes());
            }
            let mut bytes =
                [&stored[..12], &(header.len() as u32).to_le_bytes(), &header, &numbers].concat();
            bytes.extend(Sha256::digest(&bytes));
            let mut controller = Controller::new(&system);
            if Model::from_bytes(&bytes).and_then(|model| controller.set_model(&model)).is_ok() {
                accepted += 1;
                let state = &[0.4, -0.3, 0.2, 0.1][..system.robot.states.len()];
                assert!(system.robot.limits.contains(&controller.step(0.0, state).command));
            }
        }
        assert!((300..2700).contains(&accepted), "{accepted} were accepted");
    }
}

#[test]
fn the_fingerprint_holds_what_the_labels_depend_on_and_nothing_else() {
    let text = example_text("pendulum").unwrap();
    for (old, new, difference) in [
        ("name: pendulum", "name: mine", None),
        ("rate_hz: 100", "rate_hz: 1000", None),
        ("min: -30", "min: -5", None),
        ("plant: {m: 2}", "plant: {m: 3}", None),
        ("g/l*sin(theta)", "sin(theta)*g/l", None),
        ("g/l*sin(theta)", "g/l*theta", Some("dynamics")),
        ("b: 0.1", "b: 0.1001", Some("dynamics")),
        ("q: [10, 1]", "q: [10, 2]", Some("CLF")),
        ("angle: true", "angle: false", Some("angles")),
        ("torque", "force", Some("the inputs torque")),
    ] {
        assert!(text.contains(old));
        let system = System::parse(&text.replace(old, new), "changed").unwrap();
        match (pendulum_model().require_system(&system), difference) {
            (Ok(()), None) => {}
            (Err(error), Some(words)) if error.to_string().contains(words) => {}
            other => panic!("{new}: {other:?}"),
        }
    }
}
