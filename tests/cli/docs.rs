//! The README and the pages under `docs/` are run, each in a folder that holds a copy of `config/`.
//!
//! | opening fence | what is done with the block |
//! |---|---|
//! | `sh` | Each `gp-clf` line is run, and must succeed |
//! | `sh no-run` | Its subcommands and flags must exist. So too for a line with `$` or `~` |
//! | `yaml file=NAME`, `csv file=NAME` | It is appended to that file |
//! | `yaml` | Its keys replace the pendulum's, and the result must pass `check` |
//! | any other | Nothing |

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};

use serde_yaml::Mapping;

use crate::support::{Scratch, example, number};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const GUIDE: &str = "docs/guides/your-robot.md";

fn files_in(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let entries = fs::read_dir(Path::new(ROOT).join(folder)).unwrap();
    entries.map(|entry| entry.unwrap().path()).collect()
}

fn pages() -> impl Iterator<Item = PathBuf> {
    let sections = files_in("docs").into_iter().filter(|path| path.is_dir()).flat_map(files_in);
    let files = files_in(".").into_iter().chain(files_in("docs")).chain(sections);
    files.filter(|path| path.extension().is_some_and(|extension| extension == "md"))
}

fn run_line(scratch: &Scratch, line: &str, run: bool) {
    let line = line.split(" #").next().unwrap().trim();
    let starts = ["gp-clf ", "cargo run --release -- "];
    let Some(line) = starts.iter().find_map(|start| line.strip_prefix(start)) else { return };
    let (arguments, file) = line.split_once(" > ").unwrap_or((line, "output"));
    if run && !line.contains(['$', '~']) {
        return scratch.write(file.trim(), scratch.text(arguments));
    }
    let words = || arguments.split([' ', '=', '[', ']']);
    let help = scratch.text(&format!("{} --help", words().next().unwrap()));
    for flag in words().filter(|word| word.starts_with("--")) {
        assert!(help.split_whitespace().any(|word| word == flag), "{line}: no {flag}");
    }
}

fn check_fragment(yaml: &str) {
    let mut file: Mapping = serde_yaml::from_str(&example("pendulum")).unwrap();
    file.extend(serde_yaml::from_str::<Mapping>(yaml).unwrap());
    Scratch::with_system(&serde_yaml::to_string(&file).unwrap()).text("check system.yaml");
}

/// Returns the folder as the page leaves it.
fn run_page(page: &Path) -> Scratch {
    println!("{}", page.display());
    let scratch = Scratch::new();
    fs::create_dir(scratch.path("config")).unwrap();
    for file in files_in("config") {
        fs::copy(&file, scratch.path("config").join(file.file_name().unwrap())).unwrap();
    }
    for block in fs::read_to_string(page).unwrap().split("```").skip(1).step_by(2) {
        let (fence, body) = block.split_once('\n').unwrap();
        let (language, option) = fence.split_once(' ').unwrap_or((fence, ""));
        if let Some(name) = option.strip_prefix("file=") {
            let file = OpenOptions::new().create(true).append(true).open(scratch.path(name));
            file.unwrap().write_all(body.as_bytes()).unwrap();
        } else if matches!(language, "sh" | "bash") {
            let lines = body.replace("\\\n", " ");
            lines.lines().for_each(|line| run_line(&scratch, line, option != "no-run"));
        } else if fence == "yaml" {
            check_fragment(body);
        }
    }
    scratch
}

#[test]
fn what_the_pages_show_works() {
    pages().filter(|page| !page.ends_with(GUIDE)).for_each(|page| drop(run_page(&page)));
}

#[test]
fn the_guide_ends_with_a_ball_that_floats_at_its_goal() {
    let scratch = run_page(&Path::new(ROOT).join(GUIDE));
    let run = |options| scratch.json(&format!("simulate levitator.yaml {options}"));
    let [nominal, plant, learned] = ["", "--controller plant", "--model levitator.model"].map(run);
    let error = |run: &serde_json::Value| (number(&run["final_state"][0]) - 0.02).abs();
    assert!(error(&nominal) > 6e-3 && error(&learned) < 2e-4, "{nominal} and {learned}");
    assert!(number(&learned["cost"]) < 1.1 * number(&plant["cost"]), "{learned} and {plant}");
}

/// The anchors that GitHub gives a page's headings.
fn anchors(page: &Path) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap();
    let lines = text.split("```").step_by(2).flat_map(str::lines);
    let anchor = |heading: &str| {
        let title = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        title.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
    };
    lines.filter(|line| line.starts_with('#')).map(anchor).collect()
}

#[test]
fn links_lead_to_files_and_headings() {
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        let prose: String = text.split('`').step_by(2).collect();
        let links = prose.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading = || anchors(&target).iter().any(|found| found == anchor);
            let found = target.exists() && (anchor.is_empty() || has_heading());
            assert!(found, "{}: {link}", page.display());
        }
    }
}
