# Packs the files that ../build.sh has laid out, which also defines the macros used here.
%global timers conclave-alert.timer conclave-push.timer
%global _build_name_fmt %%{NAME}-%%{VERSION}-%%{RELEASE}.%%{ARCH}.rpm
%global _build_id_links none
%global __os_install_post %{nil}
# So that two builds of one commit are the same.
%global _buildhost localhost
%global use_source_date_epoch_as_buildtime 1
%global clamp_mtime_to_source_date_epoch 1

Name: conclave-server
Version: %{package_version}
Release: %{package_revision}
Summary: Self-hosted server for end-to-end encrypted group chat over MLS
License: MIT
Packager: %{maintainer}
# What the build machine's libraries are called says nothing about the target's.
AutoReqProv: no
Requires: glibc >= 2.34, libgcc
Requires(pre): shadow-utils
Requires(post): coreutils
Recommends: ca-certificates

%description
Conclave clients do the cryptography (RFC 9420). This server stores and relays
their messages from one SQLite file, and conclavectl looks after it.

%install
cp -a "%{tree}/." "%{buildroot}"

%pre
# The user must exist before the files that it owns, the sysusers file among them.
if command -v systemd-sysusers >/dev/null; then
    echo 'u conclave - "Conclave chat server" /var/lib/conclave' |
        systemd-sysusers --replace=/usr/lib/sysusers.d/conclave-server.conf -
elif ! getent passwd conclave >/dev/null; then
    useradd --system --user-group --home-dir /var/lib/conclave --shell /sbin/nologin conclave
fi

%post
# The package doesn't own these, so that removing it leaves the data.
[ -d /var/lib/conclave ] || install -d -o conclave -g conclave -m 0700 /var/lib/conclave
[ -d /run/conclave ] || install -d -o conclave -g conclave -m 0750 /run/conclave

if [ -d /run/systemd/system ]; then
    systemctl daemon-reload || :
fi
if [ "$1" -eq 1 ]; then
    systemctl --no-reload preset conclave-server.service >/dev/null 2>&1 || :
    echo "To set up TLS and invite the first user, run: sudo conclavectl setup"
fi

%preun
if [ "$1" -eq 0 ]; then
    if [ -d /run/systemd/system ]; then
        systemctl stop %{timers} conclave-server.service || :
    fi
    systemctl --no-reload disable %{timers} conclave-server.service >/dev/null 2>&1 || :
fi

%postun
if [ "$1" -eq 0 ]; then
    # `conclavectl setup` wrote this for the config that has just gone.
    drop_ins=/etc/systemd/system/conclave-server.service.d
    rm -f $drop_ins/50-low-port.conf
    rmdir $drop_ins 2>/dev/null || :
fi
if [ -d /run/systemd/system ]; then
    systemctl daemon-reload || :
    if [ "$1" -ge 1 ]; then
        systemctl try-restart conclave-server.service || :
    fi
fi

%files
%dir /etc/conclave
%config(noreplace) %attr(0640, root, conclave) /etc/conclave/config.toml
%config(noreplace) /etc/conclave/*.env
%config(noreplace) /etc/fail2ban/filter.d/conclave.conf
/usr/bin/*
/usr/lib/systemd/system/*
/usr/lib/sysusers.d/*
/usr/share/bash-completion/completions/*
/usr/share/conclave-server
/usr/share/fish/vendor_completions.d/*
/usr/share/zsh/site-functions/*
%doc /usr/share/doc/conclave-server
%doc /usr/share/man/*/*
%license /usr/share/licenses/conclave-server

%changelog
* %{day} %{maintainer} - %{version}-%{release}
- Package version %{version}.
