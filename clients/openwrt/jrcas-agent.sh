#!/bin/sh
# The agent for routers without Python: BusyBox's ash, with curl, jsonfilter, iw, ip and uci.
# It sends what iw prints to the controller's --agent-listen port, and puts tunings and routes in
# force. See docs/wifi.md. What the controller sends is only ever data: no eval, and no globbing.
set -fu
here=$(dirname "$0")
. "$here/json.sh"
. "$here/radios.sh"
. "$here/routes.sh"

node=$(cat /proc/sys/kernel/hostname) controllers='' ca='' cert='' key=''
radios='' directional='' devices='' mesh_join='' routes='' report_file=''
gateway=false addresses='' prefixes='' peers='' traffic=''
poll=10 go_back=60 link_mbps=54 run=/var/run/jrcas

log() {
	printf '%s\n' "$*" | tr -c '\n -~' '?' >&2
}

refuse() {
	log "error: $*"
	exit 2
}

read_flags() {
	while [ $# -gt 0 ]; do
		[ "$1" = --gateway ] && gateway=true && shift && continue
		[ $# -gt 1 ] || refuse "$1 needs a value"
		case $1 in
		--poll | --go-back | --link-mbps)
			is_number "$2" && [ "$2" -gt 0 ] || refuse "$1 must be a whole number above 0" ;;
		--uci)
			case $2 in *=*[!A-Za-z0-9_]* | *=) false ;; *=*) ;; *) false ;; esac ||
				refuse "--uci must be INTERFACE=DEVICE, such as mesh0=radio0" ;;
		--controller)
			case $2 in http://* | https://*) ;; *) refuse "$1 must be https://HOST:PORT" ;; esac ;;
		esac
		case $1 in
		--node) node=$2 ;;
		--controller) controllers="$controllers ${2%/}" ;;
		--tls-ca) ca=$2 ;;
		--tls-cert) cert=$2 ;;
		--tls-key) key=$2 ;;
		--iw) radios="$radios $2" ;;
		--directional) directional="$directional $2" ;;
		--uci) devices="$devices $2" ;;
		--mesh-join) mesh_join=$2 ;;
		--go-back) go_back=$2 ;;
		--routes) routes=$2 ;;
		--report-file) report_file=$2 ;;
		--address) addresses="${addresses:+$addresses,}$(quote "$2")" ;;
		--prefix) prefixes="${prefixes:+$prefixes,}$(quote "$2")" ;;
		--peer) peers="${peers:+$peers,}$(quote "$2")" ;;
		--traffic) traffic="${traffic:+$traffic,}$(quote "$2")" ;;
		--poll) poll=$2 ;;
		--link-mbps) link_mbps=$2 ;;
		--run-dir) run=$2 ;;
		*) refuse "unknown flag $1" ;;
		esac
		shift 2
	done
	[ -n "$controllers" ] || refuse "--controller is missing"
	[ "$poll" -le 60 ] || refuse "--poll must be 60 at most"
	[ -z "$ca$cert$key" ] || { [ -r "$ca" ] && [ -r "$cert" ] && [ -r "$key" ]; } ||
		refuse "--tls-ca, --tls-cert and --tls-key go together, and must be readable"
	for program in curl jsonfilter ${radios:+iw} ${routes:+ip} ${devices:+uci wifi}; do
		command -v "$program" >/dev/null || refuse "there is no program $program"
	done
}

# Sets $now, in seconds. A router's date jumps when it first gets the time.
look_at_clock() {
	read -r now _ </proc/uptime
	now=${now%.*}
}

# post CALL [WAIT]: sends its input, and leaves the answer in $run/answer and its code in $status.
post() {
	local call=$1 seconds=$((${2:-0} + 10))
	set -- ${ca:+--cacert "$ca" --cert "$cert" --key "$key"}
	: >"$run/answer"
	status=$(curl -sSg --noproxy '*' --connect-timeout 5 --max-time "$seconds" "$@" \
		-H 'Content-Type: application/json' -H Expect: -H "jrcas-instance: $instance" \
		--data-binary @- -o "$run/answer" -w '%{http_code}' "$controller/v1/$call" 2>"$run/why") &&
		case $status in 2??) return 0 ;; *) field answer @.message >"$run/why" ;; esac
	return 1
}

subscribe() {
	{
		printf '{"node":%s' "$name"
		[ -s "$run/held" ] && printf ',"inForce":%s' "$(field held @.table)"
		[ -e "$run/went-back" ] && printf ',"tunedChannels":[%s]' "$(channels | sed 's/ $//; s/ /,/g')"
		printf '}'
	} | post subscribe
}

report() {
	local fault
	{
		printf '{"node":%s,"gateway":%s,"linkMbps":%s,' "$name" "$gateway" "$link_mbps"
		printf '"addresses":[%s],"prefixes":[%s],"peers":[%s],' "$addresses" "$prefixes" "$peers"
		[ -z "$traffic" ] || printf '"traffic":[%s],"counters":%s,' "$traffic" "$(text </proc/net/dev)"
		[ -r "$report_file" ] && printf '"reportFile":%s,' "$(text <"$report_file")"
		printf '"radios":[%s],"faults":[""' "$(iw_outputs)"
		[ -z "$report_file" ] || [ -r "$report_file" ] || printf ',%s' "$(quote "cannot read $report_file")"
		for fault in "$stranding" "$routes_fault" "$refusal"; do
			[ -z "$fault" ] || printf ',%s' "$(quote "$fault")"
		done
		printf ']}'
	} >"$run/request"
	if post readings <"$run/request"; then
		refusal=$(field answer '@[*].message')
	else
		case $status in 400 | 429) refusal=$(cat "$run/why") && log "$refusal" ;; *) return 1 ;; esac
	fi
	refusal=${refusal:+a report is refused: $refusal}
}

# put_in_force FILE CHANNELS: all of it, or else it sets $error and leaves what was there.
put_in_force() {
	local before
	before=$(channels)
	tune "$2" && set_routes "$1" && cp "$run/$1" "$run/draft" && mv "$run/draft" "$run/held" && return
	local cause=${error:-cannot write to $run} settings=$unstage setting
	tune "$before"
	for setting in $settings; do # also of a radio that never left its channel
		uci set "$setting"
	done
	set_routes held
	error=$cause
	return 1
}

# Takes the table in $run/new, or sets $error.
take() {
	local wanted before
	[ "$(field new @.table.node)" = "$node" ] || fail "the table is for another node" || return
	wanted=$(tunings_of new) || fail "the table names a radio that this node lacks" || return
	if [ -n "$stranding" ] && makes_moves "$wanted" "$abandoned"; then
		stranded=true
		fail "$stranding"
		return
	fi
	wanted=$(possible "$wanted" "$(tunings_of held)") || fail "$wanted" || return
	before=$(channels)
	if [ -z "$(moves "$before" "$wanted")" ]; then
		put_in_force new "$wanted"
		return
	fi
	sleep "$pause" # the tables of others may pass here
	cp "$run/held" "$run/previous"
	put_in_force new "$wanted" || return
	# A table has arrived under the channels from before, so they are good.
	mv "$run/previous" "$run/fallback"
	echo "$before" >"$run/fallback-channels"
	look_at_clock
	with=0 without=0 counted_at=$now report_at=$((now + pause + 1))
}

answer() {
	local epoch version error='' stranded=false is_stale=false
	mv "$run/answer" "$run/new"
	epoch=$(field new @.table.epoch) version=$(field new @.table.version)
	is_number "$epoch" && is_number "$version" || return 1
	set -- $(field held @.table.epoch) $(field held @.table.version)
	if [ $# = 2 ] && [ $((epoch < $1 || (epoch == $1 && version < $2))) = 1 ]; then
		error="epoch $epoch version $version is older than the table that this node holds"
		is_stale=true
	elif take; then
		rm -f "$run/went-back"
		log "table $version is in force"
	fi
	[ -z "$error" ] || log "rejected table $version: $error"
	printf '{"node":%s,"epoch":"%s","version":"%s","error":%s,"stranded":%s}' \
		"$name" "$epoch" "$version" "$(quote "$error")" "$stranded" | post acknowledge && ! $is_stale
}

# One round with the controller.
talk() {
	$is_subscribed || subscribe || return
	is_subscribed=true
	look_at_clock
	if [ "$now" -ge "$report_at" ]; then
		report || return
		report_at=$((now + poll))
	fi
	look_at_clock
	local wait=$((report_at - now < 1 ? 1 : report_at - now > poll ? poll : report_at - now))
	printf '{"node":%s,"waitSeconds":%s}' "$name" "$wait" | post poll "$wait" || return
	[ ! -s "$run/answer" ] || answer
}

# A change of channel is on trial until the time with the controller, or without, adds up.
judge_trial() {
	local error='' good
	look_at_clock
	if $is_subscribed; then
		with=$((with + now - counted_at))
	else
		without=$((without + now - counted_at))
	fi
	counted_at=$now
	[ "$now" -lt "$refused_until" ] || stranding=''
	[ -e "$run/fallback-channels" ] || return 0
	if $is_subscribed && [ "$with" -ge "$go_back" ]; then
		[ -z "$devices" ] || uci commit wireless
	elif ! $is_subscribed && [ "$without" -ge "$go_back" ]; then
		read -r good <"$run/fallback-channels"
		abandoned=$(moves "$good" "$(channels)") without=0
		put_in_force fallback "$(possible "$good" "$good")" ||
			{ log "cannot go back: $error" && return; }
		: >"$run/went-back"
		stranding="it lost the controller with $(describe "$abandoned"), and went back"
		look_at_clock
		refused_until=$((now + 5 * go_back)) report_at=$((now + pause + 1))
		log "$stranding"
	else
		return 0
	fi
	rm "$run/fallback-channels"
}

read_flags "$@"
mkdir -p "$run" && : >>"$run/held" && : >>"$run/rules" && : >>"$run/hops" || exit 2
name=$(quote "$node")
read -r instance </proc/sys/kernel/random/uuid
look_at_clock
pause=$(((go_back + 19) / 20)) with=0 without=0 counted_at=$now report_at=0 refused_until=0
is_subscribed=false stranding='' abandoned='' refusal='' routes_fault='' complaint=''
while :; do
	for controller in $controllers; do
		while talk; do
			complaint=''
			judge_trial
			leave_barred_channels
			refresh_routes
		done
		why=$(cat "$run/why")
		[ "$why" = "$complaint" ] || log "$controller: $why"
		is_subscribed=false complaint=$why
		judge_trial
	done
	leave_barred_channels
	refresh_routes
	sleep $((poll < 3 ? 1 : 3))
done
