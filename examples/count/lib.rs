//! Counts as people type them: `100000`, `100_000`, `1e5`, `100k` or `0.1M`.

#![forbid(unsafe_code)]

use std::fmt::Display;
use std::num::NonZeroUsize;
use std::ops::RangeInclusive;

/// Reads a count. `k`, `M` and `G`, in either case, are powers of 1000.
///
/// # Errors
///
/// Says what was expected, unless `text` is exactly a whole number within `range`. Nothing is rounded.
pub fn parse<T>(text: &str, range: RangeInclusive<T>) -> Result<T, String>
where
    T: TryFrom<u128> + PartialOrd + Display,
{
    let count = exact(text).and_then(|count| T::try_from(count).ok());
    count.filter(|count| range.contains(count)).ok_or_else(|| {
        let (least, most) = range.into_inner();
        // A comma groups thousands for some and starts the fraction for others.
        let hint = match text.contains(',') {
            true => ", with _ and not a comma between its digits",
            false => "",
        };
        format!("expected a whole number from {least} to {most}{hint}")
    })
}

/// Reads any count but zero.
///
/// # Errors
///
/// As for [`parse`].
pub fn positive(text: &str) -> Result<NonZeroUsize, String> {
    let count = parse(text, 1..=usize::MAX)?;
    Ok(NonZeroUsize::new(count).expect("the range starts at 1"))
}

fn exact(text: &str) -> Option<u128> {
    let text = text.trim().to_ascii_lowercase();
    let text = text.strip_prefix('+').unwrap_or(&text);
    let (number, power) = match text.split_once(['e', 'k', 'm', 'g']) {
        None => (text, 0),
        Some((number, _)) => match &text[number.len()..] {
            "k" => (number.trim_end(), 3),
            "m" => (number.trim_end(), 6),
            "g" => (number.trim_end(), 9),
            exponent => (number, exponent.strip_prefix('e')?.parse::<u8>().ok()?),
        },
    };
    // Without a power, `100.000` may well mean a hundred thousand.
    let (whole, fraction) = match number.split_once('.') {
        Some(_) if power == 0 => return None,
        parts => parts.unwrap_or((number, "")),
    };
    let fraction = fraction.trim_end_matches('0');
    let power = u32::from(power).checked_sub(fraction.len().try_into().ok()?)?;
    let digits = whole.replace('_', "") + fraction;
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let digits: u128 = digits.parse().ok()?;
    digits.checked_mul(10_u128.checked_pow(power)?)
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn every_spelling_gives_the_same_count() {
        let spellings = "100000|100_000|1_00_000|+100000| 100000 |1e5|1E5|1e+05|1.0e5|0.1e6|100k|\
            100K|100 k|0.1M|.1m|0.000100G";
        for text in spellings.split('|') {
            assert_eq!(parse(text, 0..=u64::MAX), Ok(100_000), "{text}");
        }
    }

    #[test]
    fn the_largest_count_is_exact() {
        for text in ["18446744073709551615", "1.8446744073709551615e19"] {
            assert_eq!(parse(text, 0..=u64::MAX), Ok(u64::MAX));
        }
    }

    #[test]
    fn what_is_not_exactly_a_whole_number_is_refused() {
        let texts = "|_|k|e5|1e|.k|-1|++1|1.5|100.000|1.0001k|1e-1|1e3k|1kk|1kb|1KiB|1.2.3k|0x10|\
            1 000|inf|NaN|１|1e20|1e39|1e999|18446744073709551616";
        for text in texts.split('|') {
            assert!(parse(text, 0..=u64::MAX).is_err(), "{text}");
        }
    }

    #[test]
    fn an_error_gives_the_range_and_does_not_guess_at_a_comma() {
        let expected = "expected a whole number from 1 to 256";
        assert_eq!(parse("1k", 1..=256_usize), Err(expected.to_owned()));
        let error = parse("1,000", 1..=9999_u32).unwrap_err();
        assert!(error.contains("not a comma"), "{error}");
    }
}
