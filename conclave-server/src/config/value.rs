use std::fmt;

use toml::de::DeValue;

/// The TOML values that config keys take.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[serde(untagged)]
pub enum Value {
    Unset,
    Bool(bool),
    Integer(i64),
    Text(String),
    List(Vec<Self>),
}

impl Value {
    pub(super) fn from_toml(value: &DeValue<'_>) -> Result<Self, String> {
        match value {
            DeValue::Boolean(value) => Ok(Self::Bool(*value)),
            DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix())
                .map(Self::Integer)
                .map_err(|_| "the number is too large".to_owned()),
            DeValue::String(text) if text.contains(char::REPLACEMENT_CHARACTER) => {
                Err("the value has a character in an unknown encoding; save the file as UTF-8"
                    .into())
            }
            DeValue::String(text) => Ok(Self::Text(text.to_string())),
            DeValue::Array(items) => {
                let items = items.iter().map(|item| Self::from_toml(item.get_ref()));
                items.collect::<Result<_, _>>().map(Self::List)
            }
            other => Err(format!("a {} can't be used here", other.type_str())),
        }
    }

    pub(super) fn text(shown: impl ToString) -> Self {
        Self::Text(shown.to_string())
    }
}

/// As it would be written in the file.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unset => f.write_str("unset"),
            Self::Bool(value) => value.fmt(f),
            Self::Integer(number) => number.fmt(f),
            Self::Text(text) => write!(f, "{text:?}"),
            Self::List(items) => {
                let items: Vec<_> = items.iter().map(Self::to_string).collect();
                write!(f, "[{}]", items.join(", "))
            }
        }
    }
}
