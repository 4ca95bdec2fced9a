//! Enums that are spelled out as text on the wire and in the database.

use std::str::FromStr;

use super::Error;

macro_rules! text_enums {
    ($($name:ident { $($variant:ident = $word:literal,)* })*) => {$(
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(crate) enum $name {
            $($variant,)*
        }

        impl $name {
            pub(crate) fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)*
                }
            }
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(word: &str) -> Result<Self, Error> {
                match word {
                    $($word => Ok(Self::$variant),)*
                    _ => Err(Error::invalid(format!("expected one of {:?}", [$($word),*]))),
                }
            }
        }
    )*};
}

text_enums! {
    Role {
        Admin = "admin",
        Member = "member",
    }
    JoinPolicy {
        Invite = "invite",
        Request = "request",
        Open = "open",
    }
    RegistrationMode {
        Open = "open",
        Approval = "approval",
        TokenOnly = "token-only",
        Closed = "closed",
    }
    TokenState {
        Active = "active",
        Revoked = "revoked",
        Expired = "expired",
        UsedUp = "used-up",
    }
}
