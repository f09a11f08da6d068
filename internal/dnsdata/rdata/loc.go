package rdata

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// The units of a LOC record, from RFC 1876 §2. All are whole numbers, so that nothing is rounded.
const (
	arcSecond = 1000
	arcMinute = 60 * arcSecond
	arcDegree = 60 * arcMinute
	equator   = 1 << 31 // and the prime meridian

	seaLevel     = 100_000_00 // in centimetres above the lowest altitude
	maxPrecision = 90_000_000_99
)

// An axis is latitude or longitude.
type axis struct {
	positive, negative string
	degrees            uint64 // the most
}

var axes = [...]axis{{"N", "S", 90}, {"E", "W", 180}}

var location = field{parse: parseLocation, decode: decodeLocation}

func parseLocation(p *Parser) {
	latitude := p.coordinate(axes[0])
	longitude := p.coordinate(axes[1])
	altitude := p.altitude()
	precisions := []byte{0x12, 0x16, 0x13} // 1m, 10000m and 10m
	for i := 0; i < len(precisions) && p.more(); i++ {
		digit, exponent := p.metres(p.next(), maxPrecision), 0
		for ; digit > 9; exponent++ {
			digit /= 10
		}
		precisions[i] = byte(digit<<4) | byte(exponent)
	}
	p.put(0) // the version
	p.put(precisions...)
	p.putNumber(4, latitude)
	p.putNumber(4, longitude)
	p.putNumber(4, altitude)
}

// coordinate reads degrees, perhaps minutes, perhaps seconds, and a direction.
func (p *Parser) coordinate(a axis) uint64 {
	isDirection := func(word string) bool { return word == a.positive || word == a.negative }
	angle := arcDegree * p.number(p.next(), a.degrees)
	word := p.next()
	if !isDirection(word) {
		angle += arcMinute * p.number(word, 59)
		word = p.next()
	}
	if !isDirection(word) {
		seconds, ok := parseDecimal(word, 3)
		if !ok || seconds >= arcMinute {
			p.fail("%s is not seconds up to 59.999, nor %s or %s", excerpt(word), a.positive, a.negative)
		}
		angle += seconds
		word = p.next()
	}
	if word == a.negative {
		return equator - angle
	}
	if word != a.positive {
		p.fail("%s is not %s or %s", excerpt(word), a.positive, a.negative)
	}
	return equator + angle
}

func (p *Parser) altitude() uint64 {
	word := p.next()
	if depth, below := strings.CutPrefix(word, "-"); below {
		return seaLevel - p.metres(depth, seaLevel)
	}
	return seaLevel + p.metres(word, math.MaxUint32-seaLevel)
}

// metres returns centimetres.
func (p *Parser) metres(word string, most uint64) uint64 {
	n, ok := parseDecimal(strings.TrimSuffix(word, "m"), 2)
	if !ok || n > most {
		p.fail("%s is not metres up to %s, with two decimals at most", excerpt(word), spellMetres(most))
	}
	return n
}

// parseDecimal returns a number in units of its last allowed decimal.
func parseDecimal(word string, decimals int) (uint64, bool) {
	whole, fraction, _ := strings.Cut(strings.TrimPrefix(word, "+"), ".")
	if len(fraction) > decimals || whole+fraction == "" {
		return 0, false
	}
	n, err := strconv.ParseUint(whole+fraction+strings.Repeat("0", decimals-len(fraction)), 10, 64)
	return n, err == nil
}

func decodeLocation(d *decoder) {
	if version := d.number(1); version != 0 {
		d.rest()
		return
	}
	precisions := d.take(3)
	d.coordinate(axes[0])
	d.coordinate(axes[1])
	if altitude := d.number(4); altitude < seaLevel {
		d.print("-" + spellMetres(seaLevel-altitude))
	} else {
		d.print(spellMetres(altitude - seaLevel))
	}
	for _, both := range precisions {
		digit, exponent := uint64(both>>4), int(both&0xf)
		if digit > 9 || exponent > 9 || digit == 0 && exponent != 0 {
			d.refuse("%02x is not a size: that is a digit from 1 to 9, and a power of ten up to 9", both)
		}
		d.print(spellSize(digit * uint64(math.Pow10(exponent))))
	}
}

func (d *decoder) coordinate(a axis) {
	n := d.number(4)
	angle, direction := equator-n, a.negative
	if n > equator {
		angle, direction = n-equator, a.positive
	}
	if angle > a.degrees*arcDegree {
		d.refuse("it is more than %d degrees %s", a.degrees, direction)
	}
	d.print(fmt.Sprintf("%02d", angle/arcDegree), fmt.Sprintf("%02d", angle%arcDegree/arcMinute),
		fmt.Sprintf("%d.%03d", angle%arcMinute/arcSecond, angle%arcSecond), direction)
}

func spellMetres(centimetres uint64) string {
	if centimetres%100 == 0 {
		return fmt.Sprintf("%dm", centimetres/100)
	}
	return fmt.Sprintf("%d.%02dm", centimetres/100, centimetres%100)
}

func spellSize(centimetres uint64) string {
	if centimetres == 0 {
		return "0.00m"
	}
	return spellMetres(centimetres)
}
