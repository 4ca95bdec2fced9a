//! Reading one environment variable, as container tools really pass it: `--env-file` keeps the
//! quotes and a Windows line ending, Compose turns an unset variable into an empty one, and a
//! secret comes as a file.

use std::env::{self, VarError};

use crate::system::text;

pub const FILE_SUFFIX: &str = "_FILE";
/// Far more than any value.
const LARGEST_VALUE: usize = 64 * 1024;

pub struct Variable {
    /// With `_FILE` if the value came from a file.
    pub name: String,
    /// It may be empty. An error quotes neither the value nor the file's path, where people put
    /// the secret itself by mistake.
    pub value: Result<String, String>,
}

impl Variable {
    /// Reads `name`, or the file that `name` with `_FILE` added names. `None` if neither is set.
    pub fn read(name: &str) -> Option<Self> {
        let indirect = format!("{name}{FILE_SUFFIX}");
        let is_filled = |value: &Result<String, String>| value.as_deref() != Ok("");
        Some(match (unquoted(name), unquoted(&indirect).filter(is_filled)) {
            (value, None) => Self { name: name.into(), value: value? },
            (Some(value), Some(_)) if is_filled(&value) => {
                Self { name: name.into(), value: Err(format!("{indirect} is set too; unset one")) }
            }
            (_, Some(path)) => {
                Self { name: indirect, value: path.and_then(|path| read_file(&path)) }
            }
        })
    }
}

fn unquoted(name: &str) -> Option<Result<String, String>> {
    match env::var(name) {
        Ok(value) => Some(Ok(text::unquote(&value).to_owned())),
        Err(VarError::NotPresent) => None,
        Err(VarError::NotUnicode(_)) => Some(Err("the value is not UTF-8".into())),
    }
}

fn read_file(path: &str) -> Result<String, String> {
    match text::read(path.as_ref()) {
        Err(error) => Err(format!("cannot read the file that it names: {error}")),
        Ok(text) if text.len() > LARGEST_VALUE => {
            Err("the file that it names is too large; it should hold only the value".into())
        }
        Ok(text) if text.contains(char::REPLACEMENT_CHARACTER) => {
            Err("the file that it names is in an unknown encoding; save it as UTF-8".into())
        }
        Ok(text) => Ok(text::unquote(&text).to_owned()),
    }
}
