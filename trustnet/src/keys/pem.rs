//! The PEM blocks (RFC 7468) of key and revocation files.

use data_encoding::BASE64;

use super::KeyError;

pub(super) fn write(label: &str, bytes: &[u8]) -> String {
    let lines: String = bytes
        .chunks(48)
        .map(|line| BASE64.encode(line) + "\n")
        .collect();
    format!("-----BEGIN {label}-----\n{lines}-----END {label}-----\n")
}

/// The contents of every block with this label. Other text is ignored.
pub(super) fn read(text: &str, label: &'static str) -> Result<Vec<Vec<u8>>, KeyError> {
    let (begin, end) = (
        format!("-----BEGIN {label}-----"),
        format!("-----END {label}-----"),
    );
    let decode = |rest: &str| {
        let base64: String = rest.split_once(&end)?.0.split_whitespace().collect();
        BASE64.decode(base64.as_bytes()).ok()
    };
    let blocks = text.split(&begin).skip(1);
    blocks
        .map(|rest| decode(rest).ok_or(KeyError::Damaged(label)))
        .collect()
}
