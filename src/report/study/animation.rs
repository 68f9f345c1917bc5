//! The plant in motion under each controller, as SVG animations with one player.

use super::Study;
use super::runs::{colour, title};
use crate::report::page::Page;
use crate::report::plot::{Colour, GREY, INK, Mark, WHITE};
use crate::sim::Rollout;

/// Pixels for each metre of the bicycle's road.
const METRE: f64 = 44.0;

pub fn add(study: &Study, page: &mut Page) {
    let duration = study.system.simulation.duration;
    let scene = if study.is_pendulum() { pendulum } else { bicycle };
    let panels = study.runs.iter().map(|(law, run)| (title(*law).into(), scene(run, colour(*law))));
    let shape = if study.is_pendulum() { "tall" } else { "wide" };
    player(page, shape, duration, &panels.collect::<Vec<_>>());
}

/// Adds `panels`, whose animations last `duration` seconds, under one player.
pub fn player(page: &mut Page, shape: &str, duration: f64, panels: &[(String, String)]) {
    page.markup(&format!(
        "<section id=\"motion\" class=\"{shape}\">\n<p class=\"player\"><button>Pause</button>\
         <input type=\"range\" aria-label=\"time\" max=\"{duration}\" step=\"any\" value=\"0\">\
         <output></output></p>"
    ));
    page.panels(panels);
    page.markup(&format!("</section>\n<script>\n{}</script>", include_str!("player.js")));
}

/// A group that holds `content`, under a transform whose arguments follow the state.
fn moving(
    run: &Rollout,
    kind: &str,
    arguments: impl Fn(&[f64]) -> String,
    content: &str,
) -> String {
    let values: Vec<_> = run.states.iter().map(|state| arguments(state)).collect();
    format!(
        r#"<g transform="{kind}({})"><animateTransform attributeName="transform" type="{kind}" dur="{}s" repeatCount="indefinite" values="{}"/>{content}</g>"#,
        values[0],
        run.steps.len() as f64 * run.period,
        values.join(";")
    )
}

fn degrees(angle: f64) -> String {
    format!("{:.1}", angle.to_degrees())
}

/// The state is [θ, θ̇].
fn pendulum(run: &Rollout, colour: Colour) -> String {
    let rod = Mark::Solid(colour, 4.0).draw(&[vec![[0.0, 0.0], [0.0, -84.0]]])
        + &Mark::Dots(colour, 24.0).draw(&[vec![[0.0, -84.0]]]);
    let parts = [
        Mark::Dashed(GREY, 1.0).draw(&[vec![[0.0, 0.0], [0.0, -102.0]]]),
        Mark::Area(GREY).draw(&[vec![[0.0, 0.0], [14.0, 20.0], [-14.0, 20.0]]]),
        moving(run, "rotate", |state| degrees(state[0]), &rod),
        Mark::Dots(INK, 9.0).draw(&[vec![[0.0, 0.0]]]),
    ];
    // There is room below the pivot only if the pendulum falls.
    let falls = run.states.iter().any(|state| state[0].cos() < 0.0);
    format!(
        r#"<svg viewBox="-104 -106 208 {}" role="img">{}</svg>"#,
        if falls { 208 } else { 132 },
        parts.concat()
    )
}

/// The state is [x, y, v, θ, tan(steering)]. The view travels along x with the bicycle.
fn bicycle(run: &Rollout, colour: Colour) -> String {
    let farthest = run.states.iter().map(|state| state[0]).fold(0.0, f64::max).min(1e3);
    let posts: String = (0..farthest as i32 + 7)
        .step_by(2)
        .map(|metres| {
            let x = METRE * f64::from(metres);
            format!(
                r#"<path d="M{x} 44v8" stroke="{GREY}"/><text x="{x}" y="66">{metres} m</text>"#
            )
        })
        .collect();
    let track = run.states.iter().map(|state| [METRE * state[0], -METRE * state[1]]).collect();
    let road = [
        Mark::Dashed(GREY, 1.2).draw(&[vec![[-300.0, 0.0], [METRE * farthest + 300.0, 0.0]]]),
        Mark::Solid(colour.towards(WHITE, 0.55), 2.0).draw(&[track]),
        posts,
    ];
    let wheel = Mark::Solid(INK, 5.0).draw(&[vec![[-9.0, 0.0], [9.0, 0.0]]]);
    let front = moving(run, "rotate", |state| degrees(-state[4].atan()), &wheel);
    let body = Mark::Solid(colour.towards(WHITE, 0.35), 12.0)
        .draw(&[vec![[0.0, 0.0], [METRE, 0.0]]])
        + &format!(r#"{wheel}<g transform="translate({METRE} 0)">{front}</g>"#);
    let body = moving(run, "rotate", |state| degrees(-state[3]), &body);
    format!(
        r#"<svg viewBox="-210 -80 420 152" role="img" font-size="13" text-anchor="middle" fill="{INK}">{}{}</svg>"#,
        moving(run, "translate", |state| format!("{:.1} 0", -METRE * state[0]), &road.concat()),
        moving(run, "translate", |state| format!("0 {:.1}", -METRE * state[1]), &body)
    )
}
