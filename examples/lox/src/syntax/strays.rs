//! Names for the characters that word processors and web pages put into a script unasked.

/// The message for a character that is no part of Lox. One that the user may not be able to see, or
/// to tell from the one that was meant, is named on a second line.
pub(super) fn unexpected(character: char) -> String {
    const MESSAGE: &str = "Unexpected character.";
    let is_accented_letter = ('À'..='ž').contains(&character) && character.is_alphabetic();
    if character.is_ascii_graphic() || is_accented_letter {
        return MESSAGE.to_owned();
    }
    let code = format!("U+{:04X}", u32::from(character));
    match describe(character) {
        Some((name, Remedy::Delete)) => format!("{MESSAGE}\nIt is {code}, {name}. Delete it."),
        Some((name, Remedy::Type(plain))) => {
            format!("{MESSAGE}\nIt is {code}, {name}. Type {plain} in its place.")
        }
        None => format!("{MESSAGE}\nIt is {code}, '{}'.", character.escape_debug()),
    }
}

enum Remedy {
    Delete,
    Type(&'static str),
}

fn describe(character: char) -> Option<(&'static str, Remedy)> {
    use Remedy::{Delete, Type};
    Some(match character {
        '\u{A0}' | '\u{2007}' | '\u{202F}' => ("a no-break space", Type("a plain space")),
        '\u{85}' | '\u{2028}' | '\u{2029}' => ("a line separator", Type("a plain line end")),
        '\u{200B}'..='\u{200D}' | '\u{2060}' => ("a zero-width character", Delete),
        '\u{200E}' | '\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}' => {
            ("a mark of text direction", Delete)
        }
        '\u{AD}' => ("a soft hyphen", Delete),
        '\u{FEFF}' => ("a byte-order mark", Delete),
        '\u{2018}'..='\u{201F}' => ("a curly quote", Type("\"")),
        '\u{AB}' | '\u{BB}' => ("an angle quote", Type("\"")),
        '\u{2010}'..='\u{2015}' => ("a dash", Type("-")),
        '\u{2212}' => ("a minus sign", Type("-")),
        '\u{D7}' => ("a multiplication sign", Type("*")),
        '\u{F7}' => ("a division sign", Type("/")),
        '\u{37E}' => ("a Greek question mark", Type(";")),
        '\u{FF01}'..='\u{FF5E}' => ("a full-width character", Type("the narrow one")),
        _ if character.is_control() => ("a control character", Delete),
        _ if character.is_whitespace() => ("a typographic space", Type("a plain space")),
        _ => return None,
    })
}
