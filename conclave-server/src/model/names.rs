use super::{Error, Result};

const LONGEST: usize = 64;

/// A username or a group name.
#[derive(Debug)]
pub(crate) struct Name(String);

impl Name {
    /// `what` begins the error message.
    pub(crate) fn new(what: &str, name: String) -> Result<Self> {
        if !name.starts_with(|c: char| c.is_ascii_alphanumeric())
            || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        {
            return Err(Error::invalid(format!(
                "{what} must start with a letter or digit and contain only ASCII letters, digits, \
                 and underscores"
            )));
        }
        if name.len() > LONGEST {
            return Err(Error::invalid(format!("{what} must be at most {LONGEST} characters")));
        }
        Ok(Self(name))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

/// A display name, which may be empty.
#[derive(Debug)]
pub(crate) struct Alias(String);

impl Alias {
    pub(crate) fn new(alias: String) -> Result<Self> {
        if alias.chars().nth(LONGEST).is_some() {
            return Err(Error::invalid("alias exceeds maximum length"));
        }
        if alias.chars().any(|c| c.is_ascii_control()) {
            return Err(Error::invalid("alias must not contain ASCII control characters"));
        }
        Ok(Self(alias))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}
