//! Enums that are spelled out as text on the wire and in the database.

pub use conclave_proto::UnknownWord;

conclave_proto::text_enums! {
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
