# Reading and tuning the radios. A list of channels has a word for each radio, with 0 for none.

# look_at INTERFACE: sets $info, $phy, $channel, $mhz and $width, which are empty if iw has none.
look_at() {
	local word number place rest
	info=$(iw dev "$1" info 2>/dev/null) phy='' channel='' mhz='' width=''
	while read -r word number place rest; do
		case $word in
		wiphy) phy=$number ;;
		channel) channel=$number mhz=${place#(} mhz=${mhz%.*} width=${rest#*width: } ;;
		esac
	done <<-END
		$info
	END
}

channels() {
	local radio info phy channel mhz width
	for radio in $radios; do
		look_at "$radio"
		printf '%s ' "${channel:-0}"
	done
}

# The lines "CHANNEL MHZ STATE" for the band of the radio that was last looked at.
# STATE is open, radar (it must be listened for), barred (it was heard) or closed.
band() {
	iw "phy#$phy" channels | awk -v own="${mhz:-0}" '
		function band(mhz) { return (mhz > 2500) + (mhz > 5925) }
		function flush() { if (own ? band(mhz) == band(own) : band(mhz) < 2) if (mhz) print number, mhz, state }
		$1 == "*" { flush(); mhz = $2 + 0; number = substr($4, 2) + 0; state = "open" }
		/disabled|No IR/ { state = "closed" }
		/Radar detection/ && state == "open" { state = "radar" }
		/state: unavailable/ { state = "barred" }
		END { flush() }'
}

# Sets $device to OpenWrt's name for that interface's radio, if OpenWrt owns it.
find_device() {
	for device in $devices; do
		[ "${device%=*}" = "$1" ] && device=${device#*=} && return
	done
	device=''
	return 1
}

iw_outputs() {
	local radio comma='' is_aimed is_deaf device info phy channel mhz width
	for radio in $radios; do
		look_at "$radio"
		case "$directional " in *" $radio "*) is_aimed=true ;; *) is_aimed=false ;; esac
		if find_device "$radio" || [ -z "$mesh_join" ]; then is_deaf=false; else is_deaf=true; fi
		printf '%s{"interface":%s,"directional":%s,"noRadarDetection":%s,"info":' \
			"$comma" "$(quote "$radio")" $is_aimed $is_deaf
		quote "$info"
		printf ',"channels":' && iw "phy#$phy" channels 2>/dev/null | text
		printf ',"survey":' && iw dev "$radio" survey dump 2>/dev/null | text
		printf ',"stations":' && iw dev "$radio" station dump 2>"$run/complaint" | text
		printf ',"complaint":%s}' "$(quote "$(cat "$run/complaint")")"
		comma=,
	done
}

# The list of channels that the table in that file asks for. Fails if it has more radios.
tunings_of() {
	local radio number=0 wanted
	[ -n "$devices$mesh_join" ] || return 0
	for radio in $radios; do
		wanted=$(field "$1" "@.table.tunings[@.radio=$number].channel")
		is_number "$wanted" || wanted=0
		printf '%s ' "$wanted"
		number=$((number + 1))
	done
	[ -z "$(field "$1" "@.table.tunings[@.radio>=$number].radio")" ]
}

# possible WANTED HELD: that list, or why not. A radio that was lost, or driven off its channel by
# radar, must not hold up new routes, so a channel that is also in HELD is only left out.
possible() {
	local radio wanted held="$2 " result='' state device info phy channel mhz width
	set -- $1
	for radio in $radios; do
		wanted=${1:-0} state=open
		[ $# = 0 ] || shift
		if [ "$wanted" != 0 ]; then
			look_at "$radio"
			state=$(band 2>/dev/null | sed -n "s/^$wanted .* //p")
			[ "$wanted" = "$channel" ] && [ "$state" != barred ] && state=open
			find_device "$radio" && [ "$state" = radar ] && state=open
			[ -n "$device$mesh_join" ] || [ "$wanted" = "$channel" ] || state=closed
		fi
		if [ "$state" != open ]; then
			[ "$state" = barred ] && state=' for radar' || state=''
			[ "$wanted" = "${held%% *}" ] || { echo "$radio may not use channel $wanted$state" && return 1; }
			wanted=0
		fi
		result="$result$wanted " held=${held#* }
	done
	echo "$result"
}

# moves FROM TO: a word RADIO:CHANNEL for each radio that differs.
moves() {
	local from number=0 list=$1
	set -- $2
	for from in $list; do
		[ "${1:-0}" = 0 ] || [ "$1" = "$from" ] || printf '%s ' "$number:$1"
		[ $# = 0 ] || shift
		number=$((number + 1))
	done
}

# makes_moves CHANNELS MOVES
makes_moves() {
	local move all
	all=" $(moves "$(echo "$1" | sed 's/[0-9][0-9]*/0/g')" "$1")"
	for move in $2; do
		case $all in *" $move "*) ;; *) return 1 ;; esac
	done
	[ -n "$2" ]
}

describe() {
	echo "${1% }" | sed 's/ / and /g; s/\([0-9]*\):/radio \1 on channel /g'
}

# Sets $radio to the interface of the radio with that number.
find_radio() {
	local number=$1
	set -- $radios
	[ "$number" -lt $# ] && shift "$number" && radio=$1
}

# tune CHANNELS: returns once the radios are on them, or sets $error. $unstage is what UCI held.
tune() {
	local move all left radio device said is_staged=false tries=0 info phy channel mhz width
	all=$(moves "$(channels)" "$1") unstage=''
	for move in $all; do
		find_radio "${move%:*}"
		log "$radio goes to channel ${move#*:}"
		if find_device "$radio"; then
			is_staged=true unstage="$unstage wireless.$device.channel=$(uci -q get "wireless.$device.channel")"
			said=$(uci set "wireless.$device.channel=${move#*:}" 2>&1)
		else
			said=$(rejoin "$radio" "${move#*:}" 2>&1)
		fi || fail "cannot tune $radio: $said" || return
	done
	! $is_staged || said=$(wifi reload 2>&1) || fail "wifi reload: $said" || return
	# That returns before the radios have restarted, and a check for radar takes a minute.
	while [ -n "$all" ] && left=$(moves "$(channels)" "$1") && [ -n "$left" ]; do
		[ $((tries += 1)) -le 90 ] || fail "$(describe "$left") did not come up" || return
		sleep 1
	done
	# A neighbour's address may belong to another of its radios on this channel.
	for move in $all; do
		find_radio "${move%:*}" && ip neigh flush dev "$radio" >/dev/null 2>&1
	done
	return 0
}

# rejoin INTERFACE CHANNEL: with the width that it has. Not `iw switch`: its announcement would
# take the whole mesh along.
rejoin() {
	local radio=$1 wanted=$2 mode
	look_at "$radio"
	# After a join that failed, iw no longer says what the radio had.
	[ -n "$channel" ] && echo "$mhz $width" >"$run/was-$radio"
	[ -e "$run/was-$radio" ] && read -r mhz width <"$run/was-$radio"
	set -- $(band | grep "^$wanted ")
	[ $# = 3 ] || return
	case $width in
	'' | *'no HT'*) mode=NOHT ;;
	20*) mode=HT20 ;;
	40*) [ $(($2 < 2500 ? $1 < 8 : $1 / 4 % 2 != ($2 > 5925))) = 1 ] && mode=HT40+ || mode=HT40- ;;
	*) mode=${width%% *}MHz ;;
	esac
	[ -z "$channel" ] || iw dev "$radio" mesh leave || return
	mhz=$2
	set -- $mesh_join
	wanted=$1
	shift
	iw dev "$radio" mesh join "$wanted" freq "$mhz" "$mode" "$@"
}

# For the lowest channel that has no radar, where neighbours that do the same are met.
leave_barred_channels() {
	local radio wanted='' free error info phy channel mhz width
	[ -n "$devices" ] || return 0 # plain iw cannot be on such a channel
	for radio in $radios; do
		look_at "$radio"
		free=''
		if [ "${mhz:-0}" -gt 5250 ] && band | grep -q "^$channel .* barred"; then
			free=$(band | sed -n 's/ .* open//p' | head -n 1)
			log "$radio leaves channel $channel for radar"
		fi
		wanted="$wanted${free:-0} "
	done
	case $wanted in *[1-9]*) tune "$wanted" || log "$error" ;; esac
}
