use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::*;

fn read(bytes: &[u8]) -> Result<Vec<[f64; 2]>> {
    let columns = [Column::required("theta", ""), Column::required("omega", "rad/s")];
    let mut table = Table::new(bytes, &columns)?;
    let mut rows = Vec::new();
    while let Some(row) = table.next_row()? {
        rows.push([0, 1].map(|column| row[column].unwrap_or(f64::NAN)));
    }
    Ok(rows)
}

#[test]
fn files_as_people_save_them_read_alike() {
    let clean = "theta,omega\n0.5,-2\n1234.5,0.001\n";
    let utf16 = |order: fn(u16) -> [u8; 2]| -> Vec<u8> {
        format!("\u{feff}{clean}").encode_utf16().flat_map(order).collect()
    };
    let texts = [
        clean,
        "\u{feff}theta,omega\r\n0.5,-2\r\n1234.5,1E-3",
        "theta,omega\r0.5,-2\r1234.5,.001\r\u{1a}",
        "sep=;\ntheta;omega\n0,5;-2\n1.234,5;1,0e-3\n",
        "theta,omega\n\"0,5\",\u{2212}2\n\"1 234,5\",\"0,001\"\n",
        "theta,omega\n'0.5,-2\n\"1,234.5\",+0.001\n",
        "Log of theta and omega today\n\n\"Run 3, \"\"fast\"\"\"\ntheta,omega\n,\n0.5,-2\n\n1234.5,0.001\n,,\nEnd of log\n",
        "# OMEGA\t Theta \n-2\t0.5\n# paused\n0.001\t1234.5\n",
        "# theta omega\n  0.5   -2\n1234.5 0.001\n",
        ",note,theta,,omega\n0,\"a, b\nc\",0.5,x,-2\n1,,1234.5,,0.001,\n",
        "theta [rad],omega (rad/s)\n0.5,-2\ntheta [rad],omega (rad/s)\n1234.5,0.001\n",
        "theta,omega\nrad,rad/s\n0.5,-2\n1234.5,0.001\n",
        "```csv\ntheta,omega\n-,rad/s\n0.5,-2\n1234.5,0.001\n```\n",
        "| theta | omega |\n|---|---|\n| 0.5 | -2 |\n| 1234.5 | 0.001 |\n",
    ];
    let others = [
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        [b"\xe9t\xe9\n", clean.as_bytes()].concat(),
    ];
    for bytes in texts.iter().map(|text| text.as_bytes()).chain(others.iter().map(Vec::as_slice)) {
        let text = String::from_utf8_lossy(bytes);
        assert_eq!(read(bytes), Ok(vec![[0.5, -2.0], [1234.5, 0.001]]), "{text}");
    }
}

#[test]
fn what_is_ambiguous_or_wrong_is_refused_with_its_cause() {
    for (text, expected) in [
        ("", "the file is empty"),
        ("1760000000,0,,pivot,0.49,0.001,-9.1\n", "the file has no header"),
        ("# a note\n\n0.5;1.5\n", "the file has no header"),
        ("PK\x03\x04", "save it as plain CSV"),
        ("title\ntheta;speed\n1;2\n", "no column `omega` (the header has: theta, speed)"),
        ("theta,omega,theta\n1,2,3\n", "line 1: columns 1 and 3 are both named `theta`"),
        ("theta,omega\n0,5,1,5\n", "line 2: the row has 4 cells and the header 2; if the commas"),
        ("theta;omega\n1,234;0\n0.5;0\n", "`1,234` on line 2 is ambiguous beside `0.5` on line 3"),
        ("x\ntheta,omega\n1,2\n\n\n1,2o\n", "line 6: column `omega`: `2o` is not a number"),
        ("theta,omega\n1,2\n\nabc,def", "line 4: column `theta`: `abc` is not a number"),
        ("theta,omega\n1\n1,2\n", "line 2 has too few cells"),
        ("theta [deg],omega\n1,2\n", "`theta` is in `deg`, and must be in radians"),
        ("theta,omega\nrad,rpm\n1,2\n", "`omega` is in `rpm`, and must be in rad/s"),
        (
            "theta,omega,note\n1,2,\"open\n3,4,\n",
            "a quotation mark before this line is never closed",
        ),
    ] {
        let why = read(text.as_bytes()).unwrap_err().to_string();
        assert!(why.contains(expected), "{text:?}: {why}");
    }
}

#[test]
fn an_endless_row_is_refused() {
    let columns = [Column::required("a", "")];
    for top in ["", "a\n", "a\n\""] {
        let endless = top.as_bytes().chain(std::io::repeat(b'1'));
        let outcome =
            Table::new(endless, &columns).and_then(|mut table| table.next_row().map(drop));
        assert!(outcome.unwrap_err().to_string().contains("limit of 1 MiB"));
    }
}

#[test]
fn case_tells_columns_apart_only_where_it_must_and_nan_passes() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "V,v,W\n1,NaN,-inf\n2,,inf\n#DIV/0!,nan,-\n").unwrap();
    let mut rows = Vec::new();
    let each = |row: &[f64]| {
        rows.push(format!("{row:?}"));
        Ok(std::ops::ControlFlow::Continue(()))
    };
    let columns = ["v", "V", "w"].map(|name| Column::required(name, ""));
    Source::open(file.as_ref()).unwrap().read_columns(&columns, each).unwrap();
    assert_eq!(rows, ["[NaN, 1.0, -inf]", "[NaN, 2.0, inf]", "[NaN, NaN, NaN]"]);
}

#[test]
fn random_dialects_give_the_same_bits_and_damage_gives_no_panic() {
    let mut random = Pcg64::seed_from_u64(2);
    for _ in 0..500 {
        let separator = *[",", ";", "\t", " ", "|", "; "].choose(&mut random).unwrap();
        let newline = *["\n", "\r\n", "\r", "\n\n"].choose(&mut random).unwrap();
        let mark = if random.random() { "," } else { "." };
        let quote = if separator == mark || random.random_bool(0.2) { "\"" } else { "" };
        let mut order = [0, 1, 2];
        order.shuffle(&mut random);
        let line = |cells: [String; 3]| {
            order.map(|column| format!("{quote}{}{quote}", cells[column])).join(separator) + newline
        };
        let mut text = ["", "\u{feff}", "A title\n", "# "].choose(&mut random).unwrap().to_string();
        text += &line(["Theta", "omega", "extra"].map(String::from));
        let mut number =
            || random.random_range(-1.0..1.0) * 10_f64.powi(random.random_range(-9..9));
        let rows: Vec<[f64; 2]> = (0..5).map(|_| [number(), number()]).collect();
        for [theta, omega] in &rows {
            text += &line(
                [format!("{theta}"), format!("{omega:e}"), "x".into()]
                    .map(|c| c.replace('.', mark)),
            );
        }
        assert_eq!(read(text.as_bytes()), Ok(rows), "{text}");

        let mut bytes = text.into_bytes();
        for _ in 0..8 {
            let at = random.random_range(0..bytes.len());
            bytes[at] = *b"\",;\n#.\xff\0 '".choose(&mut random).unwrap();
            assert!(
                read(&bytes).map_or_else(|error| error.exit_status() == 2, |rows| rows.len() <= 13)
            );
        }
    }
}

/// Hands over a few bytes at a time, as a pipe may.
struct Trickle<'a>(&'a [u8], Pcg64);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let length = self.1.random_range(1..4).min(buffer.len());
        self.0.read(&mut buffer[..length])
    }
}

#[test]
fn text_that_arrives_in_pieces_reads_as_it_does_whole() {
    let columns = ["theta", "omega"].map(|name| Column::required(name, ""));
    let text = "\u{feff}Log of theta omega\r\n🙂 theta omega\r\n\r\n🙂 0.5 \u{2212}2\r\n🙂 1 3";
    let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    for bytes in [text.as_bytes().to_vec(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
        for seed in 0..50 {
            let source = Trickle(&bytes, Pcg64::seed_from_u64(seed));
            let mut table = Table::new(source, &columns).unwrap();
            assert_eq!(table.header.cells, ["🙂", "theta", "omega"]);
            assert_eq!(table.next_row().unwrap(), Some(&[Some(0.5), Some(-2.0)][..]));
            assert_eq!(table.next_row().unwrap(), Some(&[Some(1.0), Some(3.0)][..]));
            assert_eq!(table.next_row().unwrap(), None);
        }
    }
}

#[test]
fn a_unit_in_another_encoding_is_never_taken_for_radians() {
    let read = |bytes: &[u8]| Table::new(bytes, &[Column::required("theta", "")]).map(drop);
    assert!(read(b"# Gr\xf6\xdfe\ntheta,W\xe4rme [\xb0C]\n1,2\n").is_ok());
    assert!(read(b"theta [\xb0]\n1\n").unwrap_err().to_string().contains("UTF-8"));
}
