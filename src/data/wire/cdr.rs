//! The Common Data Representation, as ROS 2 uses it. The decoder borrows from the message, so a
//! length that the message merely claims is never allocated.

use super::WireError;

const NANOS: i64 = 1_000_000_000;

#[derive(Clone)]
pub struct Decoder<'a> {
    /// What follows the four bytes of encapsulation; alignment counts from here.
    body: &'a [u8],
    at: usize,
    big_endian: bool,
    is_xcdr2: bool,
}

/// Doubles that are still in the message.
#[derive(Clone, Copy)]
pub struct Doubles<'a> {
    bytes: &'a [[u8; 8]],
    big_endian: bool,
}

impl Doubles<'_> {
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn get(&self, index: usize) -> Option<f64> {
        let convert = if self.big_endian { f64::from_be_bytes } else { f64::from_le_bytes };
        self.bytes.get(index).copied().map(convert)
    }

    pub fn iter(&self) -> impl Iterator<Item = f64> {
        (0..).map_while(|index| self.get(index))
    }
}

impl<'a> Decoder<'a> {
    pub fn new(message: &'a [u8]) -> Result<Self, WireError> {
        let (header, body) = message.split_first_chunk::<4>().ok_or(WireError::CutShort)?;
        let (big_endian, is_xcdr2) = match header[..2] {
            [0, 0] => (true, false),
            [0, 1] => (false, false),
            [0, 6] => (true, true),
            [0, 7] => (false, true),
            _ => return Err(WireError::NotCdr),
        };
        Ok(Self { body, at: 0, big_endian, is_xcdr2 })
    }

    fn take(&mut self, length: usize, alignment: usize) -> Result<&'a [u8], WireError> {
        // An empty sequence has no padding before its absent elements.
        if length == 0 {
            return Ok(&[]);
        }
        // XCDR2 aligns nothing to more than four bytes.
        let start = self.at.next_multiple_of(alignment.min(if self.is_xcdr2 { 4 } else { 8 }));
        let rest = self.body.get(start..).ok_or(WireError::CutShort)?;
        let bytes = rest.get(..length).ok_or(WireError::CutShort)?;
        self.at = start + length;
        Ok(bytes)
    }

    /// The next primitive, least significant byte first.
    fn primitive<const N: usize>(&mut self) -> Result<[u8; N], WireError> {
        let mut bytes = [0; N];
        bytes.copy_from_slice(self.take(N, N)?);
        if self.big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    pub fn u8(&mut self) -> Result<u8, WireError> {
        self.primitive().map(u8::from_le_bytes)
    }

    pub fn u32(&mut self) -> Result<u32, WireError> {
        self.primitive().map(u32::from_le_bytes)
    }

    pub fn i64(&mut self) -> Result<i64, WireError> {
        self.primitive().map(i64::from_le_bytes)
    }

    pub fn f64(&mut self) -> Result<f64, WireError> {
        self.primitive().map(f64::from_le_bytes)
    }

    /// A string's bytes, without the terminator.
    pub fn string(&mut self) -> Result<&'a [u8], WireError> {
        let length = self.u32()? as usize;
        let bytes = self.take(length, 1)?;
        Ok(bytes.strip_suffix(&[0]).unwrap_or(bytes))
    }

    pub fn array(&mut self, count: usize) -> Result<Doubles<'a>, WireError> {
        let length = count.checked_mul(8).ok_or(WireError::CutShort)?;
        Ok(Doubles { bytes: self.take(length, 8)?.as_chunks().0, big_endian: self.big_endian })
    }

    pub fn sequence(&mut self) -> Result<Doubles<'a>, WireError> {
        let count = self.u32()? as usize;
        self.array(count)
    }

    /// A `builtin_interfaces/Time`, in nanoseconds.
    pub fn time(&mut self) -> Result<i64, WireError> {
        let seconds = self.u32()?.cast_signed();
        Ok(i64::from(seconds) * NANOS + i64::from(self.u32()?))
    }

    /// The stamp of a `std_msgs/Header`, unless the publisher left it at zero.
    pub fn header(&mut self) -> Result<Option<i64>, WireError> {
        let stamp = self.time()?;
        self.string()?;
        Ok((stamp != 0).then_some(stamp))
    }

    /// The length of a sequence of strings or structures, each of which `element` reads.
    ///
    /// XCDR2 puts the size in bytes before it. Not every writer does, so a number is taken as the
    /// size only if the elements end where it says.
    pub fn count<T>(
        &mut self,
        element: impl Fn(&mut Self) -> Result<T, WireError>,
    ) -> Result<usize, WireError> {
        let first = self.u32()? as usize;
        let mut ahead = self.clone();
        let mut is_size = || {
            (0..ahead.u32().ok()?).try_for_each(|_| element(&mut ahead).map(drop)).ok()?;
            Some(ahead.at - self.at == first)
        };
        Ok(if self.is_xcdr2 && is_size() == Some(true) { self.u32()? as usize } else { first })
    }

    /// The positions, velocities and efforts of a `sensor_msgs/JointState` whose header has been
    /// read. `rows` gets the place of each of `joints` among them.
    pub fn joint_state(
        &mut self,
        joints: &[String],
        rows: &mut [Option<usize>],
    ) -> Result<[Doubles<'a>; 3], WireError> {
        rows.fill(None);
        for row in 0..self.count(Self::string)? {
            let name = self.string()?;
            if let Some(joint) = joints.iter().position(|joint| joint.as_bytes() == name) {
                rows[joint].get_or_insert(row);
            }
        }
        Ok([self.sequence()?, self.sequence()?, self.sequence()?])
    }

    /// The numbers of a `std_msgs/Float64MultiArray`, from its `data_offset` on.
    pub fn multi_array(&mut self) -> Result<Doubles<'a>, WireError> {
        let dimension = |message: &mut Self| message.string().and_then(|_| message.take(8, 4));
        (0..self.count(dimension)?).try_for_each(|_| dimension(self).map(drop))?;
        let offset = self.u32()? as usize;
        let data = self.sequence()?;
        Ok(Doubles { bytes: data.bytes.get(offset..).unwrap_or_default(), ..data })
    }
}

/// Writes one little-endian message over the contents of a buffer.
pub struct Encoder<'a>(&'a mut Vec<u8>);

impl<'a> Encoder<'a> {
    pub fn new(out: &'a mut Vec<u8>) -> Self {
        out.clear();
        out.extend([0, 1, 0, 0]);
        Self(out)
    }

    fn primitive<const N: usize>(&mut self, bytes: [u8; N]) {
        self.0.resize(4 + (self.0.len() - 4).next_multiple_of(N), 0);
        self.0.extend(bytes);
    }

    pub fn u8(&mut self, value: u8) {
        self.0.push(value);
    }

    pub fn length(&mut self, length: usize) {
        self.primitive((length as u32).to_le_bytes());
    }

    pub fn i64(&mut self, value: i64) {
        self.primitive(value.to_le_bytes());
    }

    pub fn string(&mut self, text: &str) {
        self.length(text.len() + 1);
        self.0.extend(text.bytes().chain([0]));
    }

    pub fn array(&mut self, values: &[f64]) {
        values.iter().for_each(|value| self.primitive(value.to_le_bytes()));
    }

    pub fn sequence(&mut self, values: &[f64]) {
        self.length(values.len());
        self.array(values);
    }

    pub fn time(&mut self, stamp: i64) {
        let seconds = stamp.div_euclid(NANOS).clamp(i32::MIN.into(), i32::MAX.into()) as i32;
        self.primitive(seconds.to_le_bytes());
        self.primitive((stamp.rem_euclid(NANOS) as u32).to_le_bytes());
    }

    /// A `std_msgs/Header` with no frame.
    pub fn header(&mut self, stamp: i64) {
        self.time(stamp);
        self.string("");
    }

    /// A `std_msgs/Float64MultiArray` with no layout.
    pub fn multi_array(&mut self, values: &[f64]) {
        self.length(0);
        self.length(0);
        self.sequence(values);
    }
}
