//! Turns the bytes of a script into text with `\n` line ends, whatever editor saved them.

use std::borrow::Cow;

use crate::error::{CompileError, Diagnostic, Line};

pub(crate) const MAX_BYTES: usize = 16 << 20;

#[derive(Clone, Copy)]
enum Encoding {
    Utf8,
    Utf16(fn([u8; 2]) -> u16),
    Utf32(fn([u8; 4]) -> u32),
}

/// Splits off the byte-order mark. Without one, the zero bytes of the first character tell the
/// encoding, since every Lox program starts with an ASCII character other than NUL.
fn detect(bytes: &[u8]) -> (Encoding, &[u8]) {
    use Encoding::{Utf8, Utf16, Utf32};
    match bytes {
        [0xEF, 0xBB, 0xBF, rest @ ..] => (Utf8, rest),
        [0xFF, 0xFE, 0, 0, rest @ ..] => (Utf32(u32::from_le_bytes), rest),
        [0, 0, 0xFE, 0xFF, rest @ ..] => (Utf32(u32::from_be_bytes), rest),
        [0xFF, 0xFE, rest @ ..] => (Utf16(u16::from_le_bytes), rest),
        [0xFE, 0xFF, rest @ ..] => (Utf16(u16::from_be_bytes), rest),
        [1..=0x7F, 0, 0, 0, ..] => (Utf32(u32::from_le_bytes), bytes),
        [0, 0, 0, 1..=0x7F, ..] => (Utf32(u32::from_be_bytes), bytes),
        [1..=0x7F, 0, ..] => (Utf16(u16::from_le_bytes), bytes),
        [0, 1..=0x7F, ..] => (Utf16(u16::from_be_bytes), bytes),
        _ => (Utf8, bytes),
    }
}

/// Decodes a script. A legacy code page is refused rather than guessed.
pub(crate) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, CompileError> {
    if bytes.len() > MAX_BYTES {
        let message = format!(
            "Can't compile a script of more than {} MiB.",
            MAX_BYTES >> 20
        );
        return Err(Diagnostic::on_line(Line::FIRST, message).into());
    }
    if let (Encoding::Utf8, bytes) = detect(bytes)
        && let Ok(text) = str::from_utf8(bytes)
        && !text.contains('\r')
    {
        return Ok(text.into());
    }
    let mut text = String::with_capacity(bytes.len());
    let decoded = append(&mut text, bytes);
    let text = unify_line_ends(&text);
    match decoded {
        Ok(()) => Ok(text.into()),
        Err(cause) => {
            let message = format!("{cause} Save the script as UTF-8.");
            Err(Diagnostic::on_line(Line::at_end_of(&text), message).into())
        }
    }
}

/// Appends characters up to the first that is malformed, and says what is wrong with that one.
fn append(text: &mut String, bytes: &[u8]) -> Result<(), String> {
    match detect(bytes) {
        (Encoding::Utf8, bytes) => bytes.utf8_chunks().try_for_each(|chunk| {
            text.push_str(chunk.valid());
            match chunk.invalid() {
                [] => Ok(()),
                [byte, ..] => Err(format!("Byte 0x{byte:02X} is not valid UTF-8.")),
            }
        }),
        (Encoding::Utf16(unit), bytes) => {
            let (units, rest) = bytes.as_chunks();
            let characters = char::decode_utf16(units.iter().copied().map(unit));
            append_wide(text, characters.map(Result::ok), rest, "UTF-16")
        }
        (Encoding::Utf32(unit), bytes) => {
            let (units, rest) = bytes.as_chunks();
            let characters = units.iter().copied().map(unit).map(char::from_u32);
            append_wide(text, characters, rest, "UTF-32")
        }
    }
}

fn append_wide(
    text: &mut String,
    characters: impl Iterator<Item = Option<char>>,
    left_over: &[u8],
    encoding: &str,
) -> Result<(), String> {
    for character in characters {
        text.push(character.ok_or_else(|| format!("A character is not valid {encoding}."))?);
    }
    match left_over {
        [] => Ok(()),
        _ => Err(format!("The last {encoding} character is cut short.")),
    }
}

/// A lone `\r` ends a line only in a file that has no `\n`; elsewhere it is Lox white space.
fn unify_line_ends(text: &str) -> String {
    let line_end = if text.contains('\n') { "\r\n" } else { "\r" };
    text.replace(line_end, "\n")
}

#[cfg(test)]
mod tests {
    use super::decode;

    const CLEAN: &str = "// é\nprint \"two\nlines 🦀\";\n";

    #[test]
    fn every_unicode_encoding_gives_the_clean_text() {
        for mark in ["", "\u{FEFF}"] {
            for line_end in ["\n", "\r\n", "\r"] {
                let text = format!("{mark}{}", CLEAN.replace('\n', line_end));
                let scalars = || text.chars().map(u32::from);
                let files: [Vec<u8>; 5] = [
                    text.bytes().collect(),
                    text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                    text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                    scalars().flat_map(u32::to_le_bytes).collect(),
                    scalars().flat_map(u32::to_be_bytes).collect(),
                ];
                for file in files {
                    assert_eq!(decode(&file).unwrap(), CLEAN, "{file:?}");
                }
            }
        }
    }

    #[test]
    fn malformed_text_names_the_line_and_the_cause() {
        let cases: [(&[u8], &str); 3] = [
            (b"1;\r\n\"caf\xE9\";", "Byte 0xE9 is not valid UTF-8."),
            (b"\xFF\xFE\n\0\0\xD8;\0", "A character is not valid UTF-16."),
            (b"\xFF\xFE\n\0;", "The last UTF-16 character is cut short."),
        ];
        for (file, cause) in cases {
            assert_eq!(
                decode(file).unwrap_err().to_string(),
                format!("[line 2] Error: {cause} Save the script as UTF-8.")
            );
        }
    }
}
