// SPDX-License-Identifier: GPL-2.0

//! The file's encoding and its lines.

use super::Error;

/// Reads UTF-8, or UTF-16 with a byte-order mark, with any of the usual line ends.
pub(super) fn decode(file: &[u8]) -> Result<String, Error> {
    let text = match file {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ => match (
            std::str::from_utf8(file),
            file.iter().position(|&octet| octet == 0),
        ) {
            (Ok(text), None) => Ok(text.trim_start_matches('\u{feff}').to_owned()),
            (_, Some(offset)) => Err(line_at(file, offset)),
            (Err(error), _) => Err(line_at(file, error.valid_up_to())),
        },
    };
    let message = "this is not UTF-8 text: save the file as UTF-8".to_owned();
    let text = text.map_err(|line| Error { line, message })?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Fails with the number of the line.
fn utf16(octets: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, usize> {
    const LONE_SURROGATE: u16 = 0xdc00;
    let units = octets
        .chunks(2)
        .map(|pair| pair.try_into().map_or(LONE_SURROGATE, unit));
    let mut text = String::new();
    for decoded in char::decode_utf16(units) {
        let character = decoded.ok().filter(|&character| character != '\0');
        text.push(character.ok_or_else(|| line_at(text.as_bytes(), text.len()))?);
    }
    Ok(text)
}

pub(super) fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text
        .iter()
        .take(offset)
        .filter(|&&octet| octet == b'\n')
        .count()
}
