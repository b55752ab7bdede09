//! Writes a number as C's `printf("%g")` does.

use std::fmt::{self, Display, Formatter};

/// `%g`'s default precision.
const SIGNIFICANT_DIGITS: usize = 6;

/// Displays as `%g`: six significant digits, no trailing zeros, an exponent only when needed.
pub(crate) struct General(pub f64);

impl Display for General {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.0.is_sign_negative() {
            f.write_str("-")?;
        }
        let magnitude = self.0.abs();
        if !magnitude.is_finite() {
            return f.write_str(if magnitude.is_nan() { "nan" } else { "inf" });
        }
        if magnitude < 1e6 && magnitude.fract() == 0.0 {
            return write!(f, "{}", magnitude as u32);
        }

        // The notation depends on the exponent after rounding: 999999.5 is 1e+06.
        let scientific = format!("{magnitude:.*e}", SIGNIFICANT_DIGITS - 1);
        let (mantissa, exponent) = scientific.split_once('e').ok_or(fmt::Error)?;
        let exponent: isize = exponent.parse().map_err(|_| fmt::Error)?;
        match (SIGNIFICANT_DIGITS - 1).checked_add_signed(-exponent) {
            Some(decimals) if exponent >= -4 => {
                f.write_str(trim_fraction(&format!("{magnitude:.decimals$}")))
            }
            _ => write!(f, "{}e{exponent:+03}", trim_fraction(mantissa)),
        }
    }
}

fn trim_fraction(digits: &str) -> &str {
    if digits.contains('.') {
        digits.trim_end_matches('0').trim_end_matches('.')
    } else {
        digits
    }
}

#[cfg(test)]
mod tests {
    use super::General;

    #[test]
    fn numbers_read_as_printf_writes_them() {
        let cases = [
            (0.0, "0"),
            (-0.0, "-0"),
            (100000.0, "100000"),
            (100000.5, "100000"),
            (999999.0, "999999"),
            (999999.5, "1e+06"),
            (1234567.0, "1.23457e+06"),
            (-12.5, "-12.5"),
            (0.1 + 0.2, "0.3"),
            (0.0001, "0.0001"),
            (0.00009999999, "0.0001"),
            (0.00001234, "1.234e-05"),
            (f64::MAX, "1.79769e+308"),
            (5e-324, "4.94066e-324"),
            (f64::NEG_INFINITY, "-inf"),
            (f64::NAN.copysign(1.0), "nan"),
            (f64::NAN.copysign(-1.0), "-nan"),
        ];
        for (number, text) in cases {
            assert_eq!(General(number).to_string(), text);
        }
    }
}
