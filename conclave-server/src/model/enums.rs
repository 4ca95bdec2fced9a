//! Enums that are spelled out as text on the wire and in the database.

use std::fmt;
use std::str::FromStr;

/// Holds the words that would have been understood.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("expected one of {0:?}")]
pub struct UnknownWord(&'static [&'static str]);

macro_rules! text_enums {
    ($($(#[$meta:meta])* $vis:vis enum $name:ident {
        $($(#[$doc:meta])* $variant:ident = $word:literal,)*
    })*) => {$(
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        $(#[$meta])*
        $vis enum $name {
            $($(#[$doc])* $variant,)*
        }

        impl $name {
            $vis fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)*
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(self.as_str())
            }
        }

        impl FromStr for $name {
            type Err = UnknownWord;

            fn from_str(word: &str) -> Result<Self, UnknownWord> {
                match word {
                    $($word => Ok(Self::$variant),)*
                    _ => Err(UnknownWord(&[$($word),*])),
                }
            }
        }
    )*};
}

text_enums! {
    pub(crate) enum Role {
        Admin = "admin",
        Member = "member",
    }
    pub(crate) enum JoinPolicy {
        Invite = "invite",
        Request = "request",
        Open = "open",
    }
    #[derive(clap::ValueEnum)]
    pub enum RegistrationMode {
        /// Those to whom you give a token
        TokenOnly = "token-only",
        /// Anyone, but each account waits until you approve it
        Approval = "approval",
        /// Anyone who finds the server
        Open = "open",
        /// Nobody, even with a token
        Closed = "closed",
    }
    /// Whether the config is in force, or a command that overrode it.
    pub enum SettingSource {
        Config = "config",
        Override = "override",
    }
    pub enum TokenState {
        Active = "active",
        Revoked = "revoked",
        Expired = "expired",
        UsedUp = "used-up",
    }
}
