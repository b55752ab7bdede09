//! Sizes as people type and read them.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;

/// A number of bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Size(pub usize);

impl Size {
    /// The largest binary unit that fits in this size, and its symbol.
    pub fn unit(self) -> (Self, &'static str) {
        let power = self.0.checked_ilog(1024).unwrap_or(0);
        let symbols = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
        (Self(1024_usize.pow(power)), symbols[power as usize])
    }

    pub fn in_units_of(self, unit: Self) -> f64 {
        self.0 as f64 / unit.0 as f64
    }
}

/// `k` and `KiB` are 1024 bytes and `kB` is 1000, in any case, and so on for the larger units.
impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const TOO_LARGE: &str = "that is more than can be addressed";
        let text = text.trim();
        let parser = if text.ends_with(['b', 'B']) {
            parse_size::Config::new().with_decimal()
        } else {
            parse_size::Config::new().with_binary()
        };
        match parser.parse_size(text) {
            Ok(0) => Err("the least is 1 byte"),
            Ok(bytes) => usize::try_from(bytes).map(Self).map_err(|_| TOO_LARGE),
            Err(parse_size::Error::PosOverflow) => Err(TOO_LARGE),
            Err(_) => Err("expected a size such as 4096, 64k, 64KiB or 1MB"),
        }
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (unit, symbol) = self.unit();
        let decimals = usize::from(!self.0.is_multiple_of(unit.0));
        write!(f, "{:.decimals$} {symbol}", self.in_units_of(unit))
    }
}
