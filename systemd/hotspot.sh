#!/bin/bash
# Offers a Wi-Fi network while the box asks for it. mmtbox-hotspot.service runs this as root, and cleans up after it.
#
#     hotspot.sh REQUEST_FILE PASSWORD_FOLDER LIMIT_S
#
# Of the request, it looks only at whether it exists. Its answer is one line, which app/hotspot.py shows.
set -euo pipefail
export LC_ALL=C
request=$1 password_folder=$2 limit_s=$3
profile=mmtbox-hotspot address=10.42.0.1

answer() {
    echo "$*" >"$RUNTIME_DIRECTORY/draft"
    mv -f "$RUNTIME_DIRECTORY/draft" "$RUNTIME_DIRECTORY/answer"
    echo "hotspot: $1"
}

# Stays until the request has gone, or else systemd would start this again at once.
end_with() {
    nmcli connection delete "$profile" &>/dev/null || true
    answer "$1"
    while [[ -e $request ]]; do sleep 1; done
    exit
}

# None of these characters looks like another.
random_word() {
    head -c 4096 /dev/urandom | tr -dc abcdehknpstuxy2347 | cut -c 1-4
}

# They are filed under the Pi's serial number, so that a copy of the card gets others. A card that cannot be
# written, whose exams most need fetching, gets new ones each time.
choose_network_and_password() {
    local file
    file=$password_folder/$({ cat /sys/firmware/devicetree/base/serial-number 2>/dev/null || true; } | sha256sum | cut -c 1-8)
    if [[ -s $file ]] && read -r network password <"$file"; then return; fi
    network=mmtbox-$(random_word) password=$(random_word)-$(random_word)-$(random_word)
    (umask 077 && echo "$network $password" >"$file" && sync "$file") || true
}

radio=$(nmcli -g WIFI-HW,WIFI radio) || end_with no-manager
device=$(nmcli -g TYPE,DEVICE device | sed -n 's/^wifi://p' | sed -n 1p)
[[ -n $device ]] || end_with no-radio
if [[ $radio != enabled:enabled ]]; then
    # Pi OS blocks the radio until it knows the country.
    [[ $(iw reg get) =~ country\ [A-Z]{2}: ]] || end_with no-country
    end_with blocked
fi
systemctl is-active --quiet ssh.service ssh.socket || end_with no-ssh
fingerprint=$(ssh-keygen -lf /etc/ssh/ssh_host_ed25519_key.pub | cut -d' ' -f2) || end_with no-ssh
user=$(getent group mmtbox | cut -d: -f4 | cut -d, -f1) || true
[[ -n $user ]] || end_with no-user
choose_network_and_password

# It is never saved, so that no restart can find it. Every Pi has 2.4 GHz, and a Pi 3's radio lacks PMF.
# Left to itself, NetworkManager may take channel 12 or 13, which many laptops do not look at.
nmcli connection add save no type wifi con-name "$profile" ifname "$device" autoconnect no \
    ssid "$network" wifi.mode ap wifi.band bg wifi.channel 6 \
    wifi-sec.key-mgmt wpa-psk wifi-sec.proto rsn wifi-sec.pairwise ccmp wifi-sec.group ccmp \
    wifi-sec.pmf disable wifi-sec.psk "$password" \
    ipv4.method shared ipv4.addresses "$address/24" ipv6.method disabled || end_with failed
nmcli --wait 40 connection up "$profile" || end_with failed
# A shared network would also be a way into any network on the box's cable.
sysctl -qw "net.ipv4.conf.$device.forwarding=0" || end_with failed
answer on "$network" "$password" "$user@$address" "$fingerprint"

# The seconds are counted, since the clock may be set meanwhile.
for ((waited_s = 0; waited_s < limit_s; waited_s++)); do
    [[ -e $request ]] || exit 0
    [[ -n $(ip -oneline address show to "$address") ]] || end_with lost
    sleep 1
done
end_with timed-out
