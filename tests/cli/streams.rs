//! `step` in a conversation: the client writes a row, and waits for the answer before the next.

use std::fs::{File, OpenOptions};
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use crate::support::{Scratch, example, number};

/// Turns a deadlock into a failure. No passing test waits for it.
const PATIENCE: Duration = Duration::from_secs(120);
const ROWS: [&str; 4] = ["0.25,0.5", "nan,0", "-0.1,", "-0.3,0.125"];

fn pendulum() -> Scratch {
    Scratch::with_system(&example("pendulum"))
}

fn step(scratch: &Scratch, options: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_gp-clf"));
    command.args(["step", "system.yaml"]).args(options.split(' ')).current_dir(scratch.path(""));
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

struct Client {
    child: Child,
    pipe: Box<dyn Write>,
    lines: Receiver<String>,
}

impl Client {
    fn start(scratch: &Scratch, states: &str) -> Self {
        let mut child = step(scratch, &format!("--states {states}")).spawn().unwrap();
        let pipe: Box<dyn Write> = match states {
            "fifo" => Box::new(OpenOptions::new().write(true).open(scratch.path(states)).unwrap()),
            _ => Box::new(child.stdin.take().unwrap()),
        };
        let stdout = BufReader::new(child.stdout.take().unwrap());
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || stdout.lines().try_for_each(|line| sender.send(line.unwrap())));
        Self { child, pipe, lines }
    }

    fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.pipe.write_all(bytes.as_ref()).unwrap();
    }

    /// `None` once the command has ended.
    fn receive(&self) -> Option<String> {
        let line = self.lines.recv_timeout(PATIENCE);
        assert_ne!(line, Err(RecvTimeoutError::Timeout), "`step` waits for more than a row");
        line.ok()
    }

    /// Closes the pipe. Returns the exit status and standard error.
    fn finish(self) -> (Option<i32>, String) {
        drop(self.pipe);
        let output = self.child.wait_with_output().unwrap();
        assert_eq!(self.lines.iter().collect::<Vec<_>>(), [""; 0]);
        (output.status.code(), String::from_utf8(output.stderr).unwrap())
    }
}

fn converse(states: &str, header: &str, encode: impl Fn(&str) -> Vec<u8>) {
    let scratch = pendulum();
    assert!(Command::new("mkfifo").arg(scratch.path("fifo")).status().unwrap().success());
    scratch.write("states.csv", format!("theta,omega\n{}", ROWS.join("\n")));
    let table = scratch.text("step system.yaml --states states.csv");
    let table: Vec<_> = table.lines().collect();

    let mut client = Client::start(&scratch, states);
    assert_eq!(client.receive().unwrap(), table[0]);
    client.send(encode(header));
    for (row, answer) in ROWS.iter().zip(&table[1..]) {
        client.send(encode(row));
        assert_eq!(client.receive().unwrap(), *answer, "{header}");
    }
    assert_eq!(client.finish(), (Some(0), String::new()));
}

#[test]
fn each_row_is_answered_before_the_next_is_written() {
    for states in ["-", "/dev/stdin", "fifo"] {
        converse(states, "theta,omega", |line| format!("{line}\n").into());
    }
}

#[test]
fn so_it_is_in_each_dialect() {
    for end in ["\r\n", "\r"] {
        converse("-", "# a comment\ntheta,omega", |line| format!("{line}{end}").into());
    }
    converse("-", "\u{feff}theta,omega", |line| {
        format!("{line}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect()
    });
    converse("-", "theta,omega", |line| {
        let line = line.replace("-0.1,", "-0.1,nan").replace(',', " ");
        format!("{line} extra\n").into()
    });
}

#[test]
fn a_mistake_ends_the_conversation_while_the_pipe_is_open() {
    let scratch = pendulum();
    for (text, answers, cause) in [
        ("theta,omega\n0,0\n0,O\n", 1, "standard input: line 3: column `omega`"),
        ("theta,omega\n0,0\n0.5\n", 1, "line 3 has too few cells"),
        ("theta,omgea\n0,0\n", 0, "no column `omega` (the header has: theta, omgea)"),
        ("0.5,0\n", 0, "has no header"),
    ] {
        let mut client = Client::start(&scratch, "-");
        client.send(text);
        assert_eq!(std::iter::from_fn(|| client.receive()).count(), 1 + answers, "{text}");
        let (status, error) = client.finish();
        assert!(status == Some(2) && error.contains(cause), "{text}: {error}");
    }
}

#[test]
fn json_from_a_pipe_is_one_document() {
    let scratch = pendulum();
    let text = format!("theta,omega\n{}", ROWS.join("\n"));
    scratch.write("states.csv", &text);
    let mut child = step(&scratch, "--states - --json").spawn().unwrap();
    child.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
    let printed = child.wait_with_output().unwrap().stdout;
    let printed: serde_json::Value = serde_json::from_slice(&printed).unwrap();
    assert_eq!(printed, scratch.json("step system.yaml --states states.csv"));
}

#[test]
fn json_too_answers_each_row_before_the_next_is_written() {
    let scratch = pendulum();
    let mut client = Client::start(&scratch, "- --json");
    assert!(client.receive().unwrap().contains("torque"));
    client.send("theta,omega\n");
    for row in ROWS {
        client.send(format!("{row}\n"));
        assert!(client.receive().unwrap().contains("status"));
    }
    client.pipe = Box::new(std::io::sink());
    assert_eq!(client.receive().unwrap(), "]}");
    assert_eq!(client.finish(), (Some(0), String::new()));
}

#[test]
fn a_long_file_is_answered_whole_and_in_order() {
    let scratch = pendulum();
    let rows: String = (0..2500).map(|k| format!("{},0\n", 1e-5 * f64::from(k))).collect();
    scratch.write("states.csv", format!("theta,omega\n{rows}"));
    let document = scratch.json("step system.yaml --states states.csv");
    let steps = document["steps"].as_array().unwrap().iter();
    let inputs: Vec<_> = steps.map(|step| number(&step["input"][0])).collect();
    let table = scratch.text("step system.yaml --states states.csv");
    let cells = table.lines().skip(1).map(|line| line.split(',').next().unwrap().parse::<f64>());
    assert_eq!(cells.collect::<Result<Vec<_>, _>>().unwrap(), inputs);
    assert!(inputs.len() == 2500 && inputs.is_sorted_by(|a, b| a > b));
    scratch.write("states.csv", format!("theta,omega\n{rows}0,O\n"));
    scratch.assert_refused("step system.yaml --states states.csv --json", &["line 2502"]);
    scratch.write("states.csv", "theta,omega\n");
    assert_eq!(
        scratch.json("step system.yaml --states states.csv")["steps"],
        serde_json::json!([])
    );
}

#[test]
fn a_bad_file_on_standard_input_leaves_no_half_table() {
    let scratch = pendulum();
    scratch.write("states.csv", "theta,omega\n0,0\n0,O\n");
    let file = File::open(scratch.path("states.csv")).unwrap();
    let output = step(&scratch, "--states -").stdin(file).output().unwrap();
    assert!(output.status.code() == Some(2) && output.stdout.is_empty(), "{output:?}");
}

#[test]
fn an_endless_stream_ends_when_its_reader_leaves() {
    let scratch = pendulum();
    let mut child = step(&scratch, "--states -").spawn().unwrap();
    drop(child.stdout.take());
    let mut pipe = child.stdin.take().unwrap();
    pipe.write_all(b"theta,omega\n").unwrap();
    // Far more than the pipe holds.
    assert!((0..1_000_000).any(|_| pipe.write_all(b"0.5,0\n").is_err()));
    assert!(child.wait().unwrap().success());
}
