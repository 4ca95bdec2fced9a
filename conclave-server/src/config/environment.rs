//! Settings from `CONCLAVE_<KEY>` and `CONCLAVE_<KEY>_FILE`.

use std::collections::BTreeMap;
use std::env;
use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use toml::de::DeValue;

use super::builder::{ConfigBuilder, Diagnostic};
use super::{KEYS, Key, Origin, Value, spelling};

const PREFIX: &str = "CONCLAVE_";
const FROM_FILE: &str = "_FILE";
/// Far more than any value, so that naming the wrong file can't fill the memory.
const LARGEST_FILE: usize = 64 * 1024;

pub(super) fn read(builder: &mut ConfigBuilder) {
    let mut variables: BTreeMap<_, _> = env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value)))
        .filter(|(name, _)| name.starts_with(PREFIX))
        .collect();
    for key in KEYS {
        let (direct, indirect) = (variable(key.name), variable(key.name) + FROM_FILE);
        let (text, name) = match (variables.remove(&direct), variables.remove(&indirect)) {
            (None, None) => continue,
            (Some(value), None) => (decode(value), direct),
            (None, Some(path)) => (read_file(path.as_ref()), indirect),
            (Some(_), Some(_)) => (Err(format!("{indirect} is set too; unset one")), direct),
        };
        let origin = Origin::Variable(name);
        if let Err(text) = text.and_then(|text| set(builder, key, &text, &origin)) {
            builder.errors.push(Diagnostic { origin, text });
        }
    }
    // The rest are no mistakes: Kubernetes sets several for a service that is named "conclave".
    for name in variables.into_keys() {
        if let Some(meant) = near_miss(&name) {
            let text = format!("this is no setting, and is ignored; did you mean {meant}?");
            builder.warnings.push(Diagnostic { origin: Origin::Variable(name), text });
        }
    }
}

fn variable(key: &str) -> String {
    format!("{PREFIX}{}", key.to_uppercase())
}

fn decode(value: OsString) -> Result<String, String> {
    value.into_string().map_err(|_| "the value is not UTF-8".into())
}

/// Errors leave out the path, where people put the secret itself by mistake.
fn read_file(path: &Path) -> Result<String, String> {
    let mut text = String::new();
    File::open(path)
        .and_then(|file| file.take(LARGEST_FILE as u64 + 1).read_to_string(&mut text))
        .map_err(|error| format!("cannot read the file that it names: {error}"))?;
    if text.len() > LARGEST_FILE {
        return Err("the file that it names is too large; it should hold only the value".into());
    }
    Ok(text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']).to_owned())
}

/// A value may be written as in the file, or bare, with commas between the items of a list.
fn set(builder: &mut ConfigBuilder, key: &Key, text: &str, origin: &Origin) -> Result<(), String> {
    let as_in_file = DeValue::parse(text.trim()).ok();
    let value = match as_in_file.and_then(|value| Value::from_toml(value.get_ref()).ok()) {
        Some(list @ Value::List(_)) => list,
        Some(Value::Text(quoted)) => bare(key, &quoted)?,
        // Digits may as well be a token, or the name of a file.
        Some(scalar) if builder.set(key, scalar.clone(), origin).is_ok() => return Ok(()),
        _ => bare(key, text)?,
    };
    builder.set(key, value, origin)
}

fn bare(key: &Key, text: &str) -> Result<Value, String> {
    if let Value::List(_) = key.default_value() {
        let items = text.split([',', ' ', '\n']).filter(|item| !item.is_empty());
        Ok(Value::List(items.map(Value::text).collect()))
    } else if text.is_empty() {
        // Most likely a template's blank. Passing over it could open registration.
        Err("the value is empty; give one, or unset the variable".into())
    } else {
        Ok(Value::text(text))
    }
}

/// The variable that `name` is a slip for, if any.
fn near_miss(name: &str) -> Option<String> {
    let name = name.strip_prefix(PREFIX)?.to_lowercase();
    let (name, suffix) = name.strip_suffix("_file").map_or((&*name, ""), |key| (key, FROM_FILE));
    let key = spelling::closest(name, KEYS.iter().map(|key| key.name), 0.65)?;
    Some(variable(key) + suffix)
}
