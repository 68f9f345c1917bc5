//! Finds each barrier's relative degree, and compiles the derivatives that a step needs.

use super::{Barrier, Barriers, PER_LINK};
use crate::expr::{Binary, Graph, Id, Tape};
use crate::robot::Dynamics;
use crate::robot::arm::Link;

/// For each of `roots`, the variables in which its derivative is not zero, with that derivative.
fn gradients(graph: &mut Graph, roots: &[Id]) -> Vec<Vec<(usize, Id)>> {
    let mut gradients = vec![Vec::new(); roots.len()];
    for variable in graph.variables(roots) {
        for (gradient, slope) in gradients.iter_mut().zip(graph.derivatives(roots, variable)) {
            gradient.extend((!graph.is_zero(slope)).then_some((variable, slope)));
        }
    }
    gradients
}

/// Σ slope·rate, over the variables that have a rate.
fn chain(graph: &mut Graph, gradient: &[(usize, Id)], rates: &[Option<Id>]) -> Id {
    let known = |&(variable, slope): &(usize, Id)| Some((slope, (*rates.get(variable)?)?));
    let (slopes, rates): (Vec<_>, Vec<_>) = gradient.iter().filter_map(known).unzip();
    graph.dot(&slopes, &rates)
}

impl Barriers {
    /// A barrier that no input affects gets an empty direction.
    pub(super) fn compile(
        parsed: Vec<(String, Id)>,
        sources: Vec<usize>,
        graph: &Graph,
        dynamics: &Dynamics,
        links: Vec<Link>,
    ) -> Self {
        let graph = &mut graph.clone();
        let (states, columns) = match dynamics {
            Dynamics::Equations(symbolic) => (symbolic.states, &symbolic.columns[..]),
            Dynamics::Arm(arm) => (2 * arm.joints.len(), &[][..]),
        };
        let first = states + dynamics.inputs();
        let variables = first + PER_LINK * links.len();
        let next = |variable: usize| match variable.checked_sub(first) {
            Some(place) => (place % PER_LINK < 6).then_some(variable + 3),
            None => (variable < states).then(|| dynamics.velocity_of(variable)).flatten(),
        };
        let exact: Vec<_> = (0..variables).map(|i| Some(graph.variable(next(i)?))).collect();
        let is_modelled = |variable: usize| variable < states && exact[variable].is_none();
        let is_link_velocity =
            |variable: usize| variable >= first && (variable - first) % PER_LINK / 3 == 1;
        // The drift of the rows that are not exact, and each input's gains. An arm has none.
        let modelled = |column: &Vec<Id>| -> Vec<_> {
            column.iter().enumerate().map(|(i, &id)| is_modelled(i).then_some(id)).collect()
        };
        let columns: Vec<_> = columns.iter().map(modelled).collect();
        let is_driven = |graph: &mut Graph, gradient: &[(usize, Id)]| match &columns[..] {
            [] => gradient.iter().any(|&(i, _)| is_modelled(i) || is_link_velocity(i)),
            [_, gains @ ..] => gains.iter().any(|gains| {
                let effect = chain(graph, gradient, gains);
                !graph.is_zero(effect)
            }),
        };

        let margins: Vec<_> = parsed.iter().map(|barrier| barrier.1).collect();
        let of_margins = gradients(graph, &margins);
        let level = |(&h, gradient): (&Id, &Vec<(usize, Id)>)| {
            if is_driven(graph, gradient) {
                return h;
            }
            let known = chain(graph, gradient, &exact);
            let drift = chain(graph, gradient, columns.first().map_or(&[][..], |drift| drift));
            graph.binary(Binary::Add, known, drift)
        };
        let levels: Vec<_> = margins.iter().zip(&of_margins).map(level).collect();
        let of_levels = gradients(graph, &levels);

        let (mut list, mut outputs) = (Vec::new(), Vec::new());
        for (index, (name, h)) in parsed.into_iter().enumerate() {
            let (of_margin, of_level) = (&of_margins[index], &of_levels[index]);
            outputs.extend([h, chain(graph, of_margin, &exact), chain(graph, of_level, &exact)]);
            let is_affected = is_driven(graph, of_level);
            let mut take = |slopes: &[(usize, Id)], is_wanted: &dyn Fn(usize) -> bool| {
                let wanted = slopes.iter().filter(|slope| is_wanted(slope.0));
                outputs.extend(wanted.clone().map(|slope| slope.1));
                wanted.map(|slope| slope.0).collect::<Vec<_>>()
            };
            let gradient = take(of_margin, &|i| i < states);
            let direction = take(of_level, &|i| is_affected && is_modelled(i));
            let coordinate = |i: usize| (i - first) / PER_LINK * 3 + (i - first) % 3;
            let coordinates = take(of_level, &is_link_velocity).into_iter().map(coordinate);
            list.push(Barrier {
                name,
                degree: if levels[index] == h && is_driven(graph, of_margin) { 1 } else { 2 },
                gradient,
                direction,
                coordinates: coordinates.collect(),
            });
        }
        Self {
            list,
            sources,
            is_exact: (0..states).map(|state| !is_modelled(state)).collect(),
            dynamics: dynamics.clone(),
            links,
            tape: Tape::compile(graph, variables, &outputs),
        }
    }
}
