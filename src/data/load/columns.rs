//! The columns of a log: by the `csv` section, by their own names, or as PlotJuggler names the
//! fields that the `ros` section reads.

use crate::data::csv::{Column, Heading};
use crate::system::System;
use crate::system::csv::Conversion;
use crate::system::topics::{AXES, CommandKind, CommandTopic, Entry, Field, Source};

const ANGLES: [&str; 3] = ["roll", "pitch", "yaw"];

pub struct Layout<'a> {
    /// The states and the inputs, and then the others.
    pub columns: Vec<Column<'a>>,
    pub label: usize,
    pub time: usize,
    /// The column and the value of each of the command's constant fields.
    pub constants: Vec<(usize, f64)>,
}

impl<'a> Layout<'a> {
    pub fn new(system: &'a System) -> Self {
        let mut columns = quantities(system);
        let (label, time) = (columns.len(), columns.len() + 1);
        let given = &system.csv.time;
        let mut clock = Column::time(&columns);
        match &given.column {
            Some(name) => drop(clock.headings.splice(..0, Heading::named(name, given.conversion))),
            None => {
                for heading in &mut clock.headings {
                    heading.conversion = heading.conversion.or(given.conversion);
                }
            }
        }
        // A state named `z` keeps its column.
        let mut z = Column::optional("z", "");
        if columns.iter().chain([&clock]).any(|column| column.claims("z")) {
            z.headings.clear();
        }
        columns.extend([z, clock]);

        let mut constants = Vec::new();
        if let Some(CommandTopic {
            topic,
            kind: CommandKind::Twist { constants: fields, .. },
            ..
        }) = system.ros.as_ref().map(|topics| &topics.command)
        {
            for &(field, value) in fields {
                let mut column = Column::optional(AXES[field], "");
                column.headings = paths(topic, twist(field), Conversion::scaling(1.0));
                constants.push((columns.len(), value));
                columns.push(column);
            }
        }
        Self { columns, label, time, constants }
    }
}

fn quantities(system: &System) -> Vec<Column<'_>> {
    let robot = &system.robot;
    let states = robot.states.iter().map(|state| Column::required(&state.name, &state.unit));
    let inputs = robot.inputs.iter().map(|input| Column::required(&input.name, &input.unit));
    let mut columns: Vec<_> = states.chain(inputs).collect();
    let may_estimate = system.controller.velocity_bandwidth.is_some();
    for (state, column) in columns.iter_mut().enumerate().take(robot.states.len()) {
        column.required = !may_estimate || robot.position_of(state, |_| true).is_none();
    }
    for column in &mut columns {
        if let Some((name, given)) =
            system.csv.quantities.iter().find(|(name, _)| name == column.name)
        {
            let heading = given.column.as_ref().unwrap_or(name);
            column.headings.splice(..0, Heading::named(heading, given.conversion));
        }
    }
    if let Some(topics) = &system.ros {
        let inputs = (0..robot.inputs.len()).map(|input| of_command(&topics.command, input));
        for (column, paths) in
            columns.iter_mut().zip(topics.sources.iter().map(of_state).chain(inputs))
        {
            column.headings.extend(paths);
        }
    }
    columns
}

fn paths(topic: &str, fields: Vec<String>, conversion: Conversion) -> Vec<Heading> {
    fields.iter().flat_map(|field| Heading::of_field(topic, field, conversion)).collect()
}

fn of_state(source: &Source) -> Vec<Heading> {
    let Source { topic, field, scale, offset } = source;
    let conversion = Conversion { scale: *scale, offset: *offset };
    // Some versions of PlotJuggler leave out the second `pose` or `twist`.
    let spellings = |path: String| {
        let short = path.replace("pose.pose", "pose").replace("twist.twist", "twist");
        vec![path, short]
    };
    let angle = |quaternion: &str, axis: usize| {
        let name = format!("{quaternion}.{}", ANGLES[axis]);
        let degrees = Conversion { scale: scale.to_radians(), ..conversion };
        let in_degrees = paths(topic, spellings(format!("{name}_deg")), degrees);
        [paths(topic, spellings(name), conversion), in_degrees].concat()
    };
    let fields = match field {
        Field::Joint { name, part } => vec![format!("{name}/{}", part.name())],
        Field::Array(index) => vec![format!("data/{index}")],
        Field::Odometry(Entry::Angle(axis)) => return angle("pose.pose.orientation", *axis),
        Field::Imu(Entry::Angle(axis)) => return angle("orientation", *axis),
        other => other.path().map(spellings).unwrap_or_default(),
    };
    paths(topic, fields, conversion)
}

fn of_command(command: &CommandTopic, input: usize) -> Vec<Heading> {
    let fields = match &command.kind {
        CommandKind::Array => vec![format!("data/{input}")],
        CommandKind::Scalar => vec!["data".into()],
        CommandKind::Twist { fields, .. } => twist(fields[input]),
        CommandKind::Efforts => vec![format!("{}/effort", command.joints[input])],
    };
    paths(&command.topic, fields, Conversion::scaling(command.scales[input]))
}

fn twist(field: usize) -> Vec<String> {
    vec![AXES[field].into(), format!("twist.{}", AXES[field])]
}
