<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="seir">
    <annotation>
      <epitwin:model xmlns:epitwin="urn:epitwin:1" keys="{&quot;description&quot;: &quot;SIR with a latent period&quot;, &quot;time_unit&quot;: &quot;day&quot;, &quot;t_end&quot;: 200.0, &quot;infected&quot;: [&quot;E&quot;, &quot;I&quot;], &quot;population&quot;: [&quot;S&quot;, &quot;E&quot;, &quot;I&quot;, &quot;R&quot;], &quot;transitions&quot;: {&quot;infection&quot;: {&quot;infection&quot;: true, &quot;replace&quot;: false}, &quot;onset&quot;: {&quot;infection&quot;: false, &quot;replace&quot;: false}, &quot;recovery&quot;: {&quot;infection&quot;: false, &quot;replace&quot;: false}}}"/>
    </annotation>
    <listOfCompartments>
      <compartment id="world" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" name="S" compartment="world" initialAmount="4950" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="E" name="E" compartment="world" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="I" name="I" compartment="world" initialAmount="50" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="R" name="R" compartment="world" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="beta" value="0.3" constant="true"/>
      <parameter id="epsilon" value="0.2" constant="true"/>
      <parameter id="gamma" value="0.1" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="infection" reversible="false">
        <listOfReactants>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="E" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="I"/>
          <modifierSpeciesReference species="R"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <cn> 5 </cn>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci> beta </ci>
                  <apply>
                    <divide/>
                    <apply>
                      <times/>
                      <ci> S </ci>
                      <cn> 1000 </cn>
                    </apply>
                    <cn> 5000 </cn>
                  </apply>
                  <apply>
                    <divide/>
                    <apply>
                      <times/>
                      <ci> I </ci>
                      <cn> 1000 </cn>
                    </apply>
                    <cn> 5000 </cn>
                  </apply>
                </apply>
                <piecewise>
                  <piece>
                    <cn> 1 </cn>
                    <apply>
                      <eq/>
                      <apply>
                        <plus/>
                        <apply>
                          <divide/>
                          <apply>
                            <times/>
                            <ci> S </ci>
                            <cn> 1000 </cn>
                          </apply>
                          <cn> 5000 </cn>
                        </apply>
                        <apply>
                          <divide/>
                          <apply>
                            <times/>
                            <ci> E </ci>
                            <cn> 1000 </cn>
                          </apply>
                          <cn> 5000 </cn>
                        </apply>
                        <apply>
                          <divide/>
                          <apply>
                            <times/>
                            <ci> I </ci>
                            <cn> 1000 </cn>
                          </apply>
                          <cn> 5000 </cn>
                        </apply>
                        <apply>
                          <divide/>
                          <apply>
                            <times/>
                            <ci> R </ci>
                            <cn> 1000 </cn>
                          </apply>
                          <cn> 5000 </cn>
                        </apply>
                      </apply>
                      <cn> 0 </cn>
                    </apply>
                  </piece>
                  <otherwise>
                    <apply>
                      <plus/>
                      <apply>
                        <divide/>
                        <apply>
                          <times/>
                          <ci> S </ci>
                          <cn> 1000 </cn>
                        </apply>
                        <cn> 5000 </cn>
                      </apply>
                      <apply>
                        <divide/>
                        <apply>
                          <times/>
                          <ci> E </ci>
                          <cn> 1000 </cn>
                        </apply>
                        <cn> 5000 </cn>
                      </apply>
                      <apply>
                        <divide/>
                        <apply>
                          <times/>
                          <ci> I </ci>
                          <cn> 1000 </cn>
                        </apply>
                        <cn> 5000 </cn>
                      </apply>
                      <apply>
                        <divide/>
                        <apply>
                          <times/>
                          <ci> R </ci>
                          <cn> 1000 </cn>
                        </apply>
                        <cn> 5000 </cn>
                      </apply>
                    </apply>
                  </otherwise>
                </piecewise>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="onset" reversible="false">
        <listOfReactants>
          <speciesReference species="E" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="I" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <cn> 5 </cn>
              <ci> epsilon </ci>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci> E </ci>
                  <cn> 1000 </cn>
                </apply>
                <cn> 5000 </cn>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="recovery" reversible="false">
        <listOfReactants>
          <speciesReference species="I" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <cn> 5 </cn>
              <ci> gamma </ci>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci> I </ci>
                  <cn> 1000 </cn>
                </apply>
                <cn> 5000 </cn>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
